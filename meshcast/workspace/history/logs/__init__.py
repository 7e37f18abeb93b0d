"""The catalogue's records of writes: live readings, imports to undo, and changed hours."""
