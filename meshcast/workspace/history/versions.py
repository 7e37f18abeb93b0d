"""Versions of a receipt: which one wins, and which rows count.

The rows of one batch that share `site`, `receipt` and `updated` are one version. The newest
`updated` wins. Among equals a void wins, then the one with more lines, then the larger digest, so
that the order of arrival never matters.

A version that loses leaves a marker at each of its times that the winner does not have. A reader of
one hour or one file thus learns that the receipt has left, without looking at any other.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Ints
from meshcast.clock import HOUR
from meshcast.workspace.history.keys import Hashes, dict_hashes, key_groups, row_hashes
from meshcast.workspace.schema import POS

# A POS row outside a table: its values by column, without the empty ones. Times are microseconds
# since 1970.
Line = dict[str, Any]

# Values of the column `void`. A row with either has no amounts.
VOID = 1.0
MARKER = 2.0
# A version replaces rows with its id that have no `updated`, if they are this near in time. Files
# come from tills that may restart their numbering each day, so half a day is the most that is safe.
SAME_RECEIPT_WITHIN = 12 * HOUR
RANK = ("updated", "standing", "lines", "digest")  # compared in this order
# Values of `standing`.
IS_MARKER = 0
HAS_LINES = 1
IS_VOID = 2

_RECEIPT = ["site", "receipt"]
_PLACE = ["site", "receipt", "time"]
_CONTENT = [name for name in POS.names if name not in (*_RECEIPT, "updated", "connector")]
_KEPT_WITHOUT_AMOUNTS = [*_PLACE, "updated", "void", "connector"]


def resolve_versions(rows: pd.DataFrame, sizes: Sequence[int]) -> pd.DataFrame:
    """Keep each receipt's winning version, and markers where the others were.

    `rows` are batches of the given sizes, one after another. Rows without `updated` are kept as
    they are. The result is indexed by position in `rows`.
    """
    rows = rows.reset_index(drop=True)
    is_version = rows["updated"].notna().to_numpy()
    lines = rows[is_version]
    if lines.empty:
        return rows
    versions, version_of_line = rank_versions(lines, _batch_numbers(sizes)[is_version])
    receipts = versions["number"].to_numpy()
    order = np.lexsort([versions[name].to_numpy() for name in (*reversed(RANK), "number")])
    winners = order[np.append(np.diff(receipts[order]) != 0, True)]  # by receipt number
    winner_of_line = winners[receipts[version_of_line]]
    standing = versions["standing"].to_numpy()[winner_of_line]
    wins = version_of_line == winner_of_line
    is_sale = wins & (standing == HAS_LINES)
    if is_sale.all():
        return rows

    places = key_groups(lines, _PLACE)
    is_void = wins & (standing == IS_VOID)
    is_marker = ~np.isin(places, places[is_sale | is_void])
    kept = is_void | is_marker
    kept[kept] = ~pd.Index(places[kept]).duplicated()
    updated = lines["updated"].array[versions["first_line"].to_numpy()[winner_of_line]]
    blanks = without_amounts(lines.assign(updated=updated, void=np.where(is_void, VOID, MARKER)))
    return pd.concat([rows[~is_version], lines[is_sale], blanks[kept]]).sort_index()


def rank_versions(lines: pd.DataFrame, batches: Ints) -> tuple[pd.DataFrame, Ints]:
    """The versions among rows that all have `updated`, and each row's position among them.

    A version has its `first_line` (a position), its receipt's `number`, counted from 0, and the
    integers of `RANK`.
    """
    void = lines["void"].to_numpy()
    receipts = np.unique(key_groups(lines, _RECEIPT), return_inverse=True)[1]
    updated = lines["updated"].to_numpy("datetime64[us]").view(np.int64)
    identity = pd.DataFrame({"a": receipts, "b": updated, "c": batches, "d": void == MARKER})
    _, first, version_of_line = np.unique(
        key_groups(identity, list(identity.columns)), return_index=True, return_inverse=True
    )
    standing = np.where(void[first] == MARKER, IS_MARKER, HAS_LINES)
    standing[version_of_line[void == VOID]] = IS_VOID
    digests = np.zeros(len(first), np.uint64)  # a sum, so that the order of lines is no matter
    np.add.at(digests, version_of_line, row_hashes(lines, _CONTENT))
    versions = {
        "first_line": first,
        "number": receipts[first],
        "updated": updated[first],
        "standing": standing,
        "lines": np.bincount(version_of_line),
        "digest": digests.view(np.int64),
    }
    return pd.DataFrame(versions), version_of_line


def line_digests(lines: Sequence[Line]) -> Hashes:
    """What each line adds to the `digest` of its version."""
    return dict_hashes(lines, [column for column in POS.columns if column.name in _CONTENT])


def without_amounts(rows: pd.DataFrame) -> pd.DataFrame:
    """Rows reduced to what a void or a marker holds."""
    return POS.conform(rows[_KEPT_WITHOUT_AMOUNTS].assign(grain="receipt"))


def marker_at(time: int, line: Line) -> Line:
    """A marker of a line's receipt."""
    kept = {name: line[name] for name in _KEPT_WITHOUT_AMOUNTS if name in line}
    return kept | {"time": time, "void": MARKER, "grain": "receipt"}


def latest_stored(rows: pd.DataFrame, sizes: Sequence[int]) -> pd.DataFrame:
    """`resolve_versions` for the history's own batches, which hold only winners and markers.

    There, a receipt's rows at one time replace those of earlier batches at that time.
    """
    rows = rows.reset_index(drop=True)
    if len(sizes) == 1:
        return rows
    is_version = rows["updated"].notna().to_numpy()
    batches = pd.Series(_batch_numbers(sizes)[is_version])
    newest = batches.groupby(key_groups(rows.loc[is_version, _PLACE], _PLACE)).transform("max")
    kept = np.ones(len(rows), bool)
    kept[is_version] = batches == newest
    return rows[kept]


def counted(rows: pd.DataFrame) -> pd.DataFrame:
    """The sales among resolved rows: no voids or markers, and nothing that a till has sent anew."""
    if "updated" not in rows or not (rows["updated"].count() or rows["connector"].count()):
        return rows
    left_out = rows["void"].notna().to_numpy() | _has_a_version(rows) | _is_fetched_too(rows)
    return rows[~left_out].reset_index(drop=True) if left_out.any() else rows


def _has_a_version(rows: pd.DataFrame) -> Bools:
    """Rows without `updated` whose receipt is also there with it."""
    found = np.zeros(len(rows), bool)
    is_version = rows["updated"].notna().to_numpy()
    is_plain = ~is_version & rows["receipt"].notna().to_numpy()
    if is_plain.any() and is_version.any():
        places = pd.DataFrame(
            {"id": key_groups(rows, _RECEIPT), "time": rows["time"].to_numpy("datetime64[us]")}
        )
        plain = places[is_plain].reset_index(names="row")
        pairs = plain.merge(places[is_version].drop_duplicates(), on="id")
        is_near = (pairs["time_x"] - pairs["time_y"]).abs() <= SAME_RECEIPT_WITHIN
        found[pairs.loc[is_near, "row"]] = True
    return found


def _is_fetched_too(rows: pd.DataFrame) -> Bools:
    """Receipts from elsewhere in a site's hour that a connector has fetched.

    A till's export and its API may name one receipt differently, so ids cannot be compared.
    """
    is_fetched = rows["connector"].notna().to_numpy()
    is_other: Bools = ~is_fetched & (rows["grain"] == "receipt").to_numpy()
    if not (is_fetched.any() and is_other.any()):
        return np.zeros(len(rows), bool)
    hours = rows[["site", "sales_channel"]].assign(hour=rows["time"].dt.floor("h"))
    groups = key_groups(hours, list(hours.columns))
    return is_other & np.isin(groups, groups[is_fetched])


def _batch_numbers(sizes: Sequence[int]) -> Ints:
    return np.repeat(np.arange(len(sizes)), sizes)
