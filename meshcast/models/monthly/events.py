"""What the user knows and the POS does not: campaigns, seasons, launches and ends."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints
from meshcast.models.item_sales import first_day, month_of

KINDS = ("campaign", "season", "launch", "end")
NEVER = 2**30  # a day after all others


@dataclass(frozen=True)
class Event:
    kind: str
    site: str = "*"  # `*` stands for any text
    item: str = "*"
    first: int = 0  # days, both included
    last: int = 0
    month_of_year: int = 0  # 1 to 12 for a factor that comes back every year
    factor: float = 1
    place: str = ""  # for messages

    def share(self, start: Ints, stop: Ints) -> Floats:
        """How much of each span of days, within a month, the event covers."""
        if self.month_of_year:
            return np.asarray(month_of(start) % 12 + 1 == self.month_of_year, float)
        covered = np.minimum(stop, self.last + 1) - np.maximum(start, self.first)
        return np.asarray(covered.clip(0) / (stop - start))


@dataclass(frozen=True)
class Pairs:
    """Sites and items side by side, as numbers into their names."""

    sites: pd.Index
    items: pd.Index
    site: Ints
    item: Ints

    def under(self, event: Event) -> Bools:
        sites, items = matching(self.sites, event.site), matching(self.items, event.item)
        return np.asarray(sites[self.site] & items[self.item])


def matching(names: pd.Index, pattern: str) -> Bools:
    """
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
        if event.kind == kind and len(spans := np.flatnonzero(share := event.share(start, stop))):
            product[np.ix_(pairs.under(event), spans)] *= 1 + (event.factor - 1) * share[spans]
    return product


def days_offered(events: Sequence[Event], pairs: Pairs, month: int) -> tuple[Floats, Ints]:
    """The share of a month that launches and ends leave each pair, and its latest launch."""
    opening, closing = first_day(month), first_day(month + 1)
    launch, end = np.full((2, len(pairs.site)), [[-NEVER], [NEVER]])
    for event in sorted(events, key=lambda event: event.first):
        if event.kind == "end":
            under = pairs.under(event)
            end[under] = np.minimum(end[under], event.first + 1)
        elif event.kind == "launch" and event.first < closing:
            under = pairs.under(event)
            launch[under], end[under] = event.first, NEVER
    days = np.minimum(end, closing) - np.maximum(launch, opening)
    return days.clip(0) / (closing - opening), launch
