"""Rules on whole rows: non-data rows, voids, repeated totals, duplicates and validation."""
