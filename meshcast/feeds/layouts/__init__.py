"""Header names and vendors' layouts. `vendors` shows how to declare a new export."""
