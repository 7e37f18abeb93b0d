"""Features of the hourly recipes. A new next-hour feature goes here."""
