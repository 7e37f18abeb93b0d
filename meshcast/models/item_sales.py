"""What each site sold of each item on each day: the input of `monthly` and `assortment`.

Days and months are integers, counted from January 1970.
"""

from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Self

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints
from meshcast.errors import MeshcastError
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.history.daily import stored_days
from meshcast.workspace.schema import POS

OFF_SALE_AFTER_DAYS = 56  # without a sale anywhere


class TooLittleDataError(MeshcastError):
    """Says what is needed. Pages show it, so it is in both languages and names no site."""

    def __init__(self, english: str, japanese: str, *values: object) -> None:
        super().__init__(english.format(*values))
        self.wordings = str(self), japanese.format(*values)


@dataclass(frozen=True)
class ItemSales:
    """Rows sorted by site, item and day. A negative quantity is a day of net returns."""

    sites: pd.Index
    items: pd.Index
    pair: Ints  # site number * len(items) + item number
    day: Ints
    quantity: Floats

    @classmethod
    def of(cls, totals: pd.DataFrame) -> Self:
        """From `date, site, item, quantity`, with one row for each day of a pair."""
        site, sites = pd.factorize(totals["site"], sort=True)
        item, items = pd.factorize(totals["item"], sort=True)
        pair = site * len(items) + item
        day = totals["date"].to_numpy("datetime64[D]").view(np.int64)
        quantity = totals["quantity"].to_numpy(float)
        order = np.argsort((pair << 16) + day)
        order = order[np.abs(quantity[order]) > 0]
        return cls(sites, items, pair[order], day[order], quantity[order])

    def where(self, wanted: Bools) -> Self:
        if wanted.all():
            return self
        return replace(
            self, pair=self.pair[wanted], day=self.day[wanted], quantity=self.quantity[wanted]
        )

    def at_sites(self, numbers: Ints) -> Self:
        """Only these sites, given in ascending order."""
        kept = self.where(np.isin(self.site, numbers))
        pair = np.searchsorted(numbers, kept.site) * len(self.items) + kept.item
        return replace(kept, sites=self.sites[numbers], pair=pair)

    @property
    def site(self) -> Ints:
        return self.pair // len(self.items)

    @property
    def item(self) -> Ints:
        return self.pair % len(self.items)


def item_sales(workspace: WorkspaceDir, before: int | None = None) -> ItemSales:
    """All that is stored, or all before a day."""
    extent = workspace.history.extent(POS)
    if extent is None or "item" not in extent.filled:
        raise TooLittleDataError(
            "This needs sales by item, and the POS has none. Import a file with date, site, item "
            "and quantity: `meshcast import pos FILE --column item=HEADER`.",
            "商品別の販売データが必要ですが、POSに商品がありません。date・site・item・quantity の"
            "列があるファイルを `meshcast import pos FILE --column item=HEADER` で"
            "取り込んでください。",
        )
    end = None if before is None else pd.Timestamp(before, unit="D")
    totals = stored_days(workspace, end=end, by_item=True)
    if len(totals) and not (totals["quantity"] > 0).any():
        raise TooLittleDataError(
            "This needs the quantity sold of each item, and the POS has none. Import it with "
            "`meshcast import pos FILE --column quantity=HEADER`.",
            "商品ごとの数量が必要ですが、POSに数量がありません。"
            "`meshcast import pos FILE --column quantity=HEADER` で取り込んでください。",
        )
    return ItemSales.of(totals)


def named(numbers: Ints, names: pd.Index) -> "pd.Categorical[str]":
    """A column of text without a string for each of a million rows. -1 is missing."""
    return pd.Categorical.from_codes(numbers, names)


def month_of(days: Ints | int) -> Any:
    """An array for an array, and a number for a number; likewise `first_day`."""
    return _converted(days, "D", "M")


def first_day(months: Ints | int) -> Any:
    return _converted(months, "M", "D")


def _converted(counts: Ints | int, unit: str, wanted: str) -> Any:
    times = np.asarray(counts, np.int64).view(f"datetime64[{unit}]")
    result = times.astype(f"datetime64[{wanted}]").view(np.int64)
    return result if result.ndim else int(result)


def as_date(day: int) -> date:
    """
    >>> as_date(first_day(month_of(20_000)))
    datetime.date(2024, 10, 1)
    """
    return pd.Timestamp(int(day), unit="D").date()


def month_label(month: int) -> str:
    return f"{as_date(first_day(month)):%Y-%m}"


def run_starts(keys: Ints) -> Ints:
    """Where each run of equal keys begins."""
    return np.flatnonzero(np.diff(keys, prepend=keys[:1] - 1))


def months_over(days: Ints) -> int:
    """The first month that is not over, given the days with sales in ascending order.

    A month is over once its data reach its end, or as far as any earlier month's did: totals by
    month may all be dated on the 1st.
    """
    months = month_of(days)
    into_month = days - first_day(months)
    last = int(months[-1])
    earlier = into_month[months < last]
    as_far_as_ever = len(earlier) > 0 and into_month[-1] >= earlier.max()
    return last + int(as_far_as_ever or days[-1] + 1 == first_day(last + 1))
