"""Which hours each revision of the history changed, so that a copy can be brought up to date.

Hours are UTC hours since 1970. A revision that is raised without an entry here, as by a repair,
counts as having changed anything.
"""

import sqlite3
from collections.abc import Collection, Mapping

import msgspec
import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Ints
from meshcast.clock import HOUR
from meshcast.workspace.history.partitions import HOUR_MICROS, micros_of
from meshcast.workspace.history.versions import SAME_RECEIPT_WITHIN
from meshcast.workspace.schema import POS, Kind
from meshcast.workspace.storage.database import increment_meta

REVISIONS_KEPT = 100  # a copy that is further behind is made anew


def raise_revision(connection: sqlite3.Connection, hours: Mapping[str, Collection[int]]) -> None:
    """Start a new revision, which has changed these hours of each kind."""
    increment_meta(connection, "revision")
    revision = _revision(connection)
    changed = {kind: sorted(own) for kind, own in hours.items() if own}
    entry = revision, msgspec.json.encode(changed)
    connection.execute("INSERT OR REPLACE INTO changes VALUES (?, ?)", entry)
    connection.execute("DELETE FROM changes WHERE revision <= ?", (revision - REVISIONS_KEPT,))


def changed_since(connection: sqlite3.Connection, revision: int) -> dict[str, Ints] | None:
    """See `History.changed_since`."""
    current = _revision(connection)
    query = "SELECT hours FROM changes WHERE revision > ? AND revision <= ?"
    entries = connection.execute(query, (revision, current)).fetchall()
    if len(entries) != current - revision:
        return None
    hours: dict[str, list[int]] = {}
    for (entry,) in entries:
        for kind, own in msgspec.json.decode(entry).items():
            hours.setdefault(kind, []).extend(own)
    return {kind: np.unique(own) for kind, own in hours.items()}


def changed_hours(kind: Kind, old: pd.DataFrame, new: pd.DataFrame) -> Ints:
    """The hours that may read differently once `new` replaces `old`. Both are sorted by key."""
    hours = _differing_hours(kind, old, new)
    if kind is not POS or not (old["updated"].count() or new["updated"].count()):
        return hours
    # A version hides the same receipt without `updated` in the hours around it.
    of_versions = _differing_hours(kind, *(rows[rows["updated"].notna()] for rows in (old, new)))
    reach = SAME_RECEIPT_WITHIN // HOUR
    return np.union1d(hours, of_versions[:, None] + np.arange(-reach, reach + 1))


def _differing_hours(kind: Kind, old: pd.DataFrame, new: pd.DataFrame) -> Ints:
    old_hours, new_hours = (micros_of(kind, rows) // HOUR_MICROS for rows in (old, new))
    hours: Ints = np.union1d(_distinct(old_hours), _distinct(new_hours))
    if old.empty or new.empty:
        return hours
    old_counts, new_counts = (
        np.diff(np.searchsorted(own, hours), append=len(own)) for own in (old_hours, new_hours)
    )
    # Hours with as many rows as before are compared row by row.
    is_as_long = old_counts == new_counts
    old_rows = np.repeat(is_as_long, old_counts)
    new_rows = np.repeat(is_as_long, new_counts)
    differs = np.zeros(np.count_nonzero(old_rows), bool)
    for name in kind.names:
        differs |= _differs(old[name][old_rows], new[name][new_rows])
    return np.union1d(hours[~is_as_long], old_hours[old_rows][differs])


def _distinct(ascending: Ints) -> Ints:
    return np.append(ascending[:1], ascending[1:][ascending[1:] != ascending[:-1]])


def _differs(old: pd.Series, new: pd.Series) -> Bools:
    """By position. Two missing values are the same."""
    both_missing = old.isna().to_numpy() & new.isna().to_numpy()
    if isinstance(old.dtype, pd.CategoricalDtype):
        new = new.cat.set_categories(old.cat.categories)
    differs: Bools = np.asarray(old.array != new.array, bool) & ~both_missing
    return differs


def _revision(connection: sqlite3.Connection) -> int:
    found = connection.execute("SELECT value FROM meta WHERE name = 'revision'").fetchone()
    return int(found[0]) if found else 0
