"""Rules on parsed rows: voids, repeated totals, duplicates and validation."""
