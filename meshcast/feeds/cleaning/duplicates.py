"""Resolves rows of one table that have the same key, such as the same time and site."""

import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.feeds.cleaning.parsed import Parsed
from meshcast.workspace.history.merging import all_differ, key_groups
from meshcast.workspace.schema import MEASURES, POS, Kind

_ADDITIVE_COLUMNS = [*MEASURES, "discount", "parties", "promotion", "takeaway_discount"]
# Rows with one key and different values are normal in a list of single sales. If there are fewer
# than this, as a number or as a share of the rows, they are taken for errors in a table of totals.
_MIN_CONFLICTS = 3
_MIN_CONFLICT_SHARE = 0.1


def resolve_duplicates(parsed: Parsed, kind: Kind) -> None:
    """Rows with the same key count once if they agree, and stop the import if they do not.

    POS has exceptions. Identical receipt lines are repeat purchases, and all stay. Single sales,
    and totals that differ in an unused column, are added up.
    """
    if kind is POS and (parsed.rows["grain"] == "receipt").all():
        return
    key_numbers = key_groups(parsed.rows, kind.key)
    if all_differ(key_numbers):
        return
    keys = pd.Series(key_numbers, parsed.rows.index)
    shares_key = keys.duplicated(keep=False)
    if kind is POS:
        _resolve_pos_totals(parsed, keys, shares_key & (parsed.rows["grain"] != "receipt"))
    else:
        # A time in a skipped hour was moved forward, onto the real reading of the next hour.
        in_skipped_hour = shares_key & parsed.is_in_skipped_hour()
        parsed.drop(in_skipped_hour, "rows in an hour that the clock skipped")
        remaining = parsed.rows.index
        _drop_repeats_or_refuse(parsed, kind, keys[remaining], shares_key[remaining])


def _resolve_pos_totals(parsed: Parsed, keys: pd.Series, shares_key: pd.Series) -> None:
    if _are_single_sales(parsed, keys):
        parsed.remark("Rows that share a time, site and item are single sales, and were added up.")
    else:
        _drop_repeats_or_refuse(parsed, POS, _keys_with_unused_columns(parsed, keys), shares_key)
        keys = keys[parsed.rows.index]
    _add_up_totals(parsed, keys)


def _are_single_sales(parsed: Parsed, keys: pd.Series) -> bool:
    """Whether the rows are single sales that look like totals, having only a date or an hour."""
    if parsed.source.is_message:
        return False
    if {"receipt", "price"} & set(parsed.headers):
        return True
    conflicts = (keys.duplicated() & ~parsed.rows.duplicated()).sum()
    enough = max(_MIN_CONFLICTS, _MIN_CONFLICT_SHARE * len(keys))
    return "item" in parsed.headers and conflicts >= enough


def _keys_with_unused_columns(parsed: Parsed, keys: pd.Series) -> pd.Series:
    """Finer keys, which separate the parts of one total, such as those of two tills.

    A total from a skipped hour is also a part of the hour that it was moved to.
    """
    unused = parsed.source.table.drop(columns=list(parsed.headers.values())).loc[keys.index]
    unique_names = [str(number) for number in range(unused.shape[1])]
    columns = unused.astype("str").set_axis(unique_names, axis=1)
    columns = columns.assign(skipped=parsed.is_in_skipped_hour(), key=keys)
    return pd.Series(key_groups(columns, list(columns.columns)), keys.index)


def _drop_repeats_or_refuse(
    parsed: Parsed, kind: Kind, keys: pd.Series, candidates: pd.Series
) -> None:
    """Among the flagged `candidates`, drop exact repeats. Raise if two still share a key."""
    is_repeat = parsed.rows.assign(id=keys).duplicated() & candidates
    parsed.drop(is_repeat, "repeats of an earlier row")
    keys = keys[parsed.rows.index][candidates]
    conflicts = keys.duplicated()
    if not conflicts.any():
        return
    records = keys.index[keys == keys[conflicts].iloc[0]]
    key_names = " and ".join(name for name in kind.key if name in parsed.headers)
    advice = " If these are single sales, add a receipt column." if kind is POS else ""
    raise MeshcastError(
        f"{parsed.source.name} {parsed.source.locate(records[1])} has the same {key_names} as "
        f"{parsed.source.locate(records[0])}, with other values.{advice}"
    )


def _add_up_totals(parsed: Parsed, keys: pd.Series) -> None:
    """Replace the totals that share a key with one row that holds their sum."""
    is_total = parsed.rows["grain"] != "receipt"
    amounts = parsed.rows.loc[is_total, _ADDITIVE_COLUMNS]
    sums = amounts.groupby(keys).transform("sum", min_count=1)
    parsed.rows.loc[is_total, _ADDITIVE_COLUMNS] = sums
    parsed.rows = parsed.rows[~(is_total & keys.duplicated())]
