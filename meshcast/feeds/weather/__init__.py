"""Weather in the formats of its agencies."""
