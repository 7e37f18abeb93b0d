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

OFF_SALE_AFTER_DAYS = 56  # an item without a sale anywhere for this long is discontinued


class TooLittleDataError(MeshcastError):
    """Says which data is lacking. Pages show it, so it has both languages and names no site."""

    def __init__(self, english: str, japanese: str, *values: object) -> None:
        super().__init__(english.format(*values))
        self.translations = (str(self), japanese.format(*values))


@dataclass(frozen=True)
class ItemSales:
    """A row for each pair (a site and an item) and day, sorted by site, item and day.

    The arrays are (row,). A negative quantity is a day of net returns, and none is zero.
    """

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
        order = np.argsort(sort_key(pair, day))
        order = order[np.abs(quantity[order]) > 0]
        return cls(sites, items, pair[order], day[order], quantity[order])

    def where(self, wanted: Bools) -> Self:
        if wanted.all():
            return self
        return replace(
            self, pair=self.pair[wanted], day=self.day[wanted], quantity=self.quantity[wanted]
        )

    def at_sites(self, numbers: Ints) -> Self:
        """Only the sites at these positions in `sites`, which must be in ascending order."""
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
    """The workspace's sales by item: all of them, or those `before` a day."""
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
    """`names[numbers]` as a categorical column, which saves memory. -1 is missing."""
    return pd.Categorical.from_codes(numbers, names)


def month_of(days: Ints | int) -> Any:
    """The month that each day lies in: an array for an array, and an int for an int."""
    return _converted(days, "D", "M")


def first_day(months: Ints | int) -> Any:
    """The first day of each month: an array for an array, and an int for an int."""
    return _converted(months, "M", "D")


def _converted(counts: Ints | int, unit: str, wanted: str) -> Any:
    times = np.asarray(counts, np.int64).view(f"datetime64[{unit}]")
    result = times.astype(f"datetime64[{wanted}]").view(np.int64)
    return result if result.ndim else int(result)


def as_date(day: int) -> date:
    """The date of a day number.

    >>> as_date(first_day(month_of(20_000)))
    datetime.date(2024, 10, 1)
    """
    return pd.Timestamp(int(day), unit="D").date()


def month_label(month: int) -> str:
    return f"{as_date(first_day(month)):%Y-%m}"


def sort_key(pair: Ints, period: Ints) -> Ints:
    """One integer that orders rows by pair and then by day, week or month."""
    return (pair << 16) + period  # 16 bits hold the days from 1970 to 2149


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
    as_far_as_earlier = len(earlier) > 0 and into_month[-1] >= earlier.max()
    reaches_the_end = days[-1] + 1 == first_day(last + 1)
    return last + 1 if as_far_as_earlier or reaches_the_end else last
