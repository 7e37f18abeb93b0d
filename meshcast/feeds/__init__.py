"""Turns users' files and messages into checked tables in canonical columns, and exports them.

A file passes through these steps:

1. `files/` and `weather/` decode it into a `Source`, a table whose values are not yet parsed.
2. `layouts/` and `columns/` decide which column holds which field.
3. `parse` converts the values, using `values/` and `times/`.
4. `cleaning/` applies the rules on rows: voids, repeated totals, duplicates and validation.
5. `import_merge` merges the tables of one import, and `importer` stores the result.

The canonical columns of each kind of table are defined in `meshcast.workspace.schema`.
"""
