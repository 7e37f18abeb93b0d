"""Sources: services that meshcast fetches its feeds from, such as a till's API.

`source.py` is the interface that each type implements, and `registry.py` lists the types.
`running/` has what they share: storing, cursors, health and the schedule.
"""
