"""Rows of one table that describe the same thing."""

import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.feeds.cleaning.parsed import Parsed
from meshcast.workspace.history.merging import all_differ, key_groups
from meshcast.workspace.schema import MEASURES, POS, Kind

_ADDED_UP = [*MEASURES, "discount", "parties", "promotion", "takeaway_discount"]
_COMMON = 0.1  # the share of rows that clash in a list of single sales, at the least


def resolve_duplicates(parsed: Parsed, kind: Kind) -> None:
    """Two rows for one thing count once if they agree, and stop the import if they do not.

    Identical receipt lines are repeat purchases, and stay.
    """
    if kind is POS and (parsed.rows["grain"] == "receipt").all():
        return None
    keys = key_groups(parsed.rows, kind.key)
    if all_differ(keys):
        return None
    groups = pd.Series(keys, parsed.rows.index)
    repeated = groups.duplicated(keep=False)
    skipped = parsed.kept(parsed.times.skipped if parsed.times else None)
    if kind is POS:
        repeated &= parsed.rows["grain"] != "receipt"
        if _are_single_sales(parsed, groups):
            parsed.remark(
                "Rows that share a time, site and item are single sales, and were added up."
            )
            return _add_up_parts(parsed, groups)
        # Totals that differ in some other column, such as the till, are parts of one whole.
        others = parsed.source.table.drop(columns=list(parsed.headers.values())).loc[groups.index]
        parts = others.astype("str").set_axis([str(n) for n in range(others.shape[1])], axis=1)
        parts = parts.assign(skip=skipped, key=groups)
        identity = pd.Series(key_groups(parts, list(parts.columns)), groups.index)
    else:
        parsed.drop(repeated & skipped, "rows in an hour that the clock skipped")
        identity = groups[parsed.rows.index]
        repeated = repeated[identity.index]
    parsed.drop(
        parsed.rows.assign(id=identity).duplicated() & repeated, "repeats of an earlier row"
    )
    identity = identity[parsed.rows.index][repeated]
    if (again := identity.duplicated()).any():
        clashing = identity.index[identity == identity[again].iloc[0]]
        key = " and ".join(name for name in kind.key if name in parsed.headers)
        advice = " If these are single sales, add a receipt column." if kind is POS else ""
        raise MeshcastError(
            f"{parsed.source.name} {parsed.source.locate(clashing[1])} has the same {key} as "
            f"{parsed.source.locate(clashing[0])}, with other values.{advice}"
        )
    if kind is POS:
        _add_up_parts(parsed, groups[parsed.rows.index])
    return None


def _are_single_sales(parsed: Parsed, groups: pd.Series) -> bool:
    """Lines that have a date or an hour for their time, and so look like totals."""
    if parsed.source.is_message:
        return False
    if {"receipt", "price"} & set(parsed.headers):
        return True
    clashes = (groups.duplicated() & ~parsed.rows.duplicated()).sum()
    return "item" in parsed.headers and clashes >= max(3, _COMMON * len(groups))


def _add_up_parts(parsed: Parsed, groups: pd.Series) -> None:
    totals = parsed.rows["grain"] != "receipt"
    sums = parsed.rows.loc[totals, _ADDED_UP].groupby(groups).transform("sum", min_count=1)
    parsed.rows.loc[totals, _ADDED_UP] = sums
    parsed.rows = parsed.rows[~(totals & groups.duplicated())]
