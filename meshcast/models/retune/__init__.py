"""Finds event features to add to or remove from the daily model (patent JP7742779B2).

`rolling_forecasts` forecasts the whole history out of sample, `peaks` finds the large errors,
`candidates` turns them into date rules with the tests in `evidence`, and `proposal` retrains with
combinations of those ("patterns") and picks the best. `applying` stores the choice.
"""
