"""Mesh codes, cells and neighbourhoods."""
