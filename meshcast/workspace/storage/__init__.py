"""Durable writes: atomic files, SQLite, and tables as bytes."""
