"""Header names and vendors' layouts. A new till's export is declared in `vendors`."""
