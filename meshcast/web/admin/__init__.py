"""The set-up and the settings pages, which only an admin may use.

Each page calls the function that the matching command calls. `page.py` has what they share, and
the modules of `sections/` have one page each.
"""
