"""The daily plan: 1 to 28 days ahead, for sites, items or the chain."""
