"""Features of the daily plan. A name starts with its family."""
