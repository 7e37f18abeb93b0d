"""Writes stored history and results out as CSV, Parquet or GeoJSON."""
