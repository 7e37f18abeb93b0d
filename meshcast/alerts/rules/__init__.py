"""Decides when to alert. Start at `evaluator`.

For sites, `surges` has the rule for rushes, `lulls` for quiet hours and `mornings` for the morning
brief. `rises` has the rule for zones, and `throttle` the limits and the state that all use. An
episode runs from the first alert about a site or zone to its all-clear.
"""
