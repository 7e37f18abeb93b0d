"""Stored readings: Parquet files, their index, and totals by hour and day."""
