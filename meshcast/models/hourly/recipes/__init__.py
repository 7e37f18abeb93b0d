"""The variants of the hourly ensemble. A new recipe goes here."""
