"""Decides when to alert. Start at `evaluator`.

`surges` has the rule for sites, `rises` the rule for zones, and `throttle` the limits and the
state that both use. An episode runs from the first alert about a site or zone to its all-clear.
"""
