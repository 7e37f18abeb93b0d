"""Reports that write a receipt's or a day's details once, and leave them blank below."""

from dataclasses import replace

import numpy as np

from meshcast.feeds.source import Source
from meshcast.feeds.values.texts import is_blank


def with_dittos_filled(source: Source, headers: dict[str, str]) -> Source:
    table = source.table
    stamps = [headers[name] for name in ("date", "time") if name in headers]
    if not (undated := is_blank(table[stamps[0]])).any():
        return source
    untimed = is_blank(table[stamps[-1]])
    if "receipt" in headers and "item" in headers:
        receipt = table[headers["receipt"]].astype("str")
        same = is_blank(receipt) | (receipt == receipt.shift()).to_numpy()
        below = undated & untimed & same & ~is_blank(table[headers["item"]])
    else:
        # Only if most rows lack their date; a single gap is a fault.
        below = undated & ~untimed & (undated.mean() >= 0.5)
    if not below.any():
        return source
    filled = {}
    for header in (
        headers[name] for name in ("date", "time", "site", "receipt") if name in headers
    ):
        copied = below & is_blank(table[header])
        origins = np.maximum.accumulate(np.where(copied, 0, np.arange(len(table))))
        filled[header] = table[header].take(origins).set_axis(table.index)
    source.account.remarks.append(f"A blank {stamps[0]} was read as that of the row above.")
    return replace(source, table=table.assign(**filled))
