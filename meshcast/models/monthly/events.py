"""What the user knows and the POS does not: campaigns, seasons, launches and ends."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints
from meshcast.models.item_sales import first_day, month_of

FACTOR_KINDS = ("campaign", "season")  # those that multiply sales
KINDS = (*FACTOR_KINDS, "launch", "end")
NEVER = 2**30  # a day after all others


@dataclass(frozen=True)
class Event:
    """An entry of the item calendar."""

    kind: str  # one of `KINDS`
    site: str = "*"  # here and in `item`, `*` stands for any text
    item: str = "*"
    first: int = 0  # counted from 1970; of an `end`, the last day on sale
    last: int = 0  # the last day of a campaign or season
    month_of_year: int = 0  # 1 to 12 for a factor that comes back every year
    factor: float = 1
    place: str = ""  # its file and line, for messages

    def share(self, start: Ints, stop: Ints) -> Floats:
        """The share that it covers of each span from `start` to before `stop`, within a month."""
        if self.month_of_year:
            return np.asarray(month_of(start) % 12 + 1 == self.month_of_year, float)
        covered = np.minimum(stop, self.last + 1) - np.maximum(start, self.first)
        return np.asarray(covered.clip(0) / (stop - start))


@dataclass(frozen=True)
class Pairs:
    """Combinations of a site and an item."""

    sites: pd.Index
    items: pd.Index
    site: Ints  # (pair,): positions in `sites`
    item: Ints  # (pair,): positions in `items`

    def matched_by(self, event: Event) -> Bools:
        sites = matching(self.sites, event.site)
        items = matching(self.items, event.item)
        return np.asarray(sites[self.site] & items[self.item])


def matching(names: pd.Index, pattern: str) -> Bools:
    """Which names fit a pattern in which `*` is any text. An exact name matches only itself.

    >>> matching(pd.Index(["Tea (L)", "Tea", "Iced tea"]), "Tea (*").tolist()
    [True, False, False]
    """
    if pattern == "*":
        return np.ones(len(names), bool)
    if "*" not in pattern or pattern in names:
        return np.asarray(names == pattern)
    wanted = re.compile(".*".join(map(re.escape, re.split(r"\*+", pattern))), re.DOTALL)
    return np.array([wanted.fullmatch(name) is not None for name in names.tolist()], bool)


def factors(events: Sequence[Event], kind: str, pairs: Pairs, start: Ints, stop: Ints) -> Floats:
    """(pair, span): the product of the factors of one kind, each for the days that it covers."""
    product = np.ones((len(pairs.site), len(start)))
    for event in events:
        if event.kind != kind:
            continue
        share = event.share(start, stop)
        spans = np.flatnonzero(share)
        if len(spans):
            product[np.ix_(pairs.matched_by(event), spans)] *= 1 + (event.factor - 1) * share[spans]
    return product


def days_offered(events: Sequence[Event], pairs: Pairs, month: int) -> tuple[Floats, Ints]:
    """Both (pair,): the share of `month` on sale, and the day of the latest launch or `-NEVER`."""
    month_start = first_day(month)
    month_stop = first_day(month + 1)
    launch = np.full(len(pairs.site), -NEVER)
    end = np.full(len(pairs.site), NEVER)  # the first day off sale
    for event in sorted(events, key=lambda event: event.first):
        if event.kind == "end":
            matched = pairs.matched_by(event)
            end[matched] = np.minimum(end[matched], event.first + 1)
        elif event.kind == "launch" and event.first < month_stop:
            matched = pairs.matched_by(event)
            launch[matched] = event.first
            end[matched] = NEVER
    days = np.minimum(end, month_stop) - np.maximum(launch, month_start)
    return days.clip(0) / (month_stop - month_start), launch
