"""The keeper: stores all readings, feeds in files and sources, and sends workers history."""
