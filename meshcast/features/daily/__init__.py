"""Features of the daily plan. Start at `table`, which collects them.

A feature's name starts with its family, such as `flag` or `recent`. The words used here:

- A *series* is the daily amounts of one site, or of one item at one site.
- An *origin* is the first day that is not known when a forecast is made.
- A *lead* is the number of days from the origin to the day that is forecast, starting at 0.
- A *view* is one series as seen from one origin. Views are given as two arrays, each (view,):
  `rows`, the position of the series, and `origins`.

Days are local dates, counted from 1970.
"""
