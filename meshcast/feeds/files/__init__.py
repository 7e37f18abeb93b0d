"""From bytes to a table of text: archives, encodings, CSV, workbooks, JSON and NetCDF."""
