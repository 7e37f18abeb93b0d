"""Prints results, progress and logs."""
