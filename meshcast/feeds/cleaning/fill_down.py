"""Fills in reports that write a receipt's or a day's details once and leave them blank below."""

from dataclasses import replace

import numpy as np
import pandas as pd

from meshcast.arrays import Bools
from meshcast.feeds.source import Source
from meshcast.feeds.values.texts import is_blank

_FILLED_FIELDS = ("date", "time", "site", "receipt", "payment")
# Without receipts, blank dates are a style only if they are this common. A rare one is an error.
_MIN_BLANK_SHARE = 0.5


def fill_down(source: Source, headers: dict[str, str]) -> Source:
    """Copy a receipt's details into the blanks of rows that continue the one above."""
    table = source.table
    time_headers = [headers[name] for name in ("date", "time") if name in headers]
    continues = _continues_row_above(table, headers, time_headers)
    if "receipt" in headers and "site" in headers:
        continues = continues | _lacks_only_the_site(table, headers)
    if not continues.any():
        return source
    filled = {}
    for header in [headers[name] for name in _FILLED_FIELDS if name in headers]:
        to_fill = continues & is_blank(table[header])
        # For each row, the position of the nearest row at or above it that keeps its own value.
        copy_from = np.maximum.accumulate(np.where(to_fill, 0, np.arange(len(table))))
        filled[header] = table[header].take(copy_from).set_axis(table.index)
    source.report.remarks.append("Blank details were read as those of the row above.")
    return replace(source, table=table.assign(**filled))


def _lacks_only_the_site(table: pd.DataFrame, headers: dict[str, str]) -> Bools:
    """Whether each row has no site, and the receipt id of the row above."""
    no_site = is_blank(table[headers["site"]])
    return no_site & _repeats_id(table[headers["receipt"]]) if no_site.any() else no_site


def _repeats_id(ids: pd.Series) -> Bools:
    texts = ids.astype("str")
    return (texts == texts.shift()).to_numpy(bool) & ~is_blank(ids)


def _continues_row_above(
    table: pd.DataFrame, headers: dict[str, str], time_headers: list[str]
) -> Bools:
    """Whether each row is a further item of the receipt above, or a further time of its day."""
    no_date = is_blank(table[time_headers[0]])
    if not no_date.any():
        return no_date
    no_time = is_blank(table[time_headers[-1]])
    if "receipt" in headers and "item" in headers:
        receipt = table[headers["receipt"]]
        has_item = ~is_blank(table[headers["item"]])
        further_item: Bools = (
            no_date & no_time & (_repeats_id(receipt) | (is_blank(receipt) & has_item))
        )
        return further_item
    if no_date.mean() < _MIN_BLANK_SHARE:
        return np.zeros(len(table), bool)
    return no_date & ~no_time
