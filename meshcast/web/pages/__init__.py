"""What each page or report shows, as plain values for its template."""
