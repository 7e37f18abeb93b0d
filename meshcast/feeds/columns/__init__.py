"""Decides which column of a table holds which canonical field."""
