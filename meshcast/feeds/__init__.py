"""Users' files and messages into canonical tables."""
