"""Checks, repairs, backs up and restores a whole workspace.

`inventory.py` lists what a workspace stores, as the kinds of part in `parts.py`. `check.py`,
`backup.py` and `restore.py` go through that list.
"""
