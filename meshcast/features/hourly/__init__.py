"""Features of the hourly recipes. A new next-hour feature goes here.

`live` collects the default recipe's features from the other modules, and `paper` has those of the
published method. Each group is a function from a `Panel` and `ForecastRequests` to named arrays
that broadcast to (request, site). It may read only what had arrived by each issue time, and must
leave out what a request's simulated outage hides.
"""
