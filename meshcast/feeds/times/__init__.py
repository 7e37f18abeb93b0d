"""Parses columns of dates and times into UTC instants."""
