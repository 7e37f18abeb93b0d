"""Receipts as every till's module gives them, and as POS rows.

There is no field for a customer, a card or a member of staff, so none can be stored.
"""

import zlib
from collections.abc import Mapping, Sequence
from datetime import datetime

import msgspec
import pandas as pd

from meshcast.workspace.schema import POS

_LINE_COLUMNS = ("item", "sales", "quantity", "price", "discount")
_RECEIPT_COLUMNS = ("time", "site", "receipt", "updated", "void", "visitors")


class ReceiptLine(msgspec.Struct, frozen=True):
    """A line of a receipt, in whole units of the currency. A refund is negative."""

    item: str | None
    sales: float
    quantity: float | None = None
    price: float | None = None
    discount: float | None = None


class Receipt(msgspec.Struct, frozen=True):
    """One version of a receipt. Without lines it is void. Times have a zone."""

    location: str
    id: str
    time: datetime
    updated: datetime
    lines: Sequence[ReceiptLine] = ()
    guests: float | None = None

    @property
    def checksum(self) -> int:
        """Tells this version from another of the same receipt."""
        return zlib.crc32(msgspec.json.encode(self))


def pos_rows(receipts: Sequence[Receipt], sites: Mapping[str, str], source: str) -> pd.DataFrame:
    """Canonical rows of each receipt's newest version. `sites` maps locations to sites.

    The rows name their `source`, so that the history counts them in place of an imported file's.
    """
    by_age = sorted(receipts, key=lambda receipt: (receipt.updated, not receipt.lines))
    newest = {(receipt.location, receipt.id): receipt for receipt in by_age}
    records: list[tuple[object, ...]] = []
    for receipt in newest.values():
        shared = (receipt.time, sites[receipt.location], receipt.id, receipt.updated)
        if not receipt.lines:
            records.append((*shared, 1.0, None, *[None] * len(_LINE_COLUMNS)))
        guests = receipt.guests
        for line in receipt.lines:
            records.append((*shared, None, guests, *msgspec.structs.astuple(line)))
            guests = None  # a party counts once
    rows = pd.DataFrame(records, columns=[*_RECEIPT_COLUMNS, *_LINE_COLUMNS], dtype=object)
    for name in ("time", "updated"):
        rows[name] = pd.to_datetime(rows[name], utc=True)
    return POS.conform(rows.assign(grain="receipt", connector=source))
