"""Next month for each site and item, as a weighted blend of the twelve months before."""
