"""Repairs a daily model from the peaks that it misses (patent JP7742779B2)."""
