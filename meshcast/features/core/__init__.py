"""Array building blocks that all features use: time grids, statistics and the feature table."""
