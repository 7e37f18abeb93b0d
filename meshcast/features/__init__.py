"""From readings to named features, with the same code for training, backtest and serving.

`panel/` holds a bounded window of readings. `hourly/` computes the next-hour model's features from
it, and `daily/` has those of the daily plan. `core/` has the array tools that they share.

Conventions throughout:

- Values are float32, and NaN means missing. A shape is written as its axes: (request, site).
- Times are integers, counted from 1970 by `meshcast.clock`. `issued` is in minutes, `target` and
  `hours` are in hours, `steps` are in population steps, and `days` are local dates.
- "Sales" is whichever amount is being forecast, in its own unit: money, visitors or items.
- The *usual* level is what an hour or day would be with nothing special going on.
- A *departure* is a log ratio to what was expected: log((actual + offset) / (expected + offset)).
- Stored models refer to features by name, so a feature's name and meaning never change.
"""
