"""The quantiles that bound every forecast range."""

# `lower` and `upper`: 80% of actuals should fall between them.
RANGE_QUANTILES = (0.1, 0.9)
