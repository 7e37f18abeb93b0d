"""Putting mistakes right: taking back an import, and removing data or a site."""
