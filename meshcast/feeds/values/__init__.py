"""Parses columns of text into numbers, ids and canonical units."""
