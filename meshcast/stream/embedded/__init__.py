"""`serve` in one process, with no broker."""
