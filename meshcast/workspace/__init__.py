"""Settings, stored history, stored models and served state."""
