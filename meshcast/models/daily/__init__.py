"""The daily plan: 1 to 28 days ahead, for sites, items or the chain.

`planning` makes a `Plan`: `loading` reads the history, `fitted` and `model` forecast it, and
`ranges` and `closures` add the uncertainty. `totals` and `explain` turn a plan into tables.
"""
