"""Alerts about sites and zones: when they are raised, what they say, and how they are sent.

Imports point down this list:

- `trials/` runs the rules over stored history.
- `rules/` decides when to alert.
- `delivery/` sends.
- `states` labels an hour, `planned` brings in the week and the manager's adjustments, and `wording`
  writes the text.
- `advice` works out staff and prep.
- `alert` has the message types.
"""
