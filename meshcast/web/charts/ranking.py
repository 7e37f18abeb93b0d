"""Horizontal bars, each with its label and value written out."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from meshcast.web.charts.colours import BLUE


@dataclass(frozen=True)
class Bar:
    """One row of a ranking."""

    label: str
    value: float
    text: str  # the value as it is shown
    colour: str = BLUE


@dataclass(frozen=True)
class Ranking:
    """What the `ranking` macro of templates/charts.html draws. Negative bars point left."""

    bars: list[Bar]
    low: float  # the value at the left edge; zero or less
    high: float  # the value at the right edge; zero or more

    def percent(self, value: float) -> float:
        """How far from the left edge a value lies. One that is not finite is put at zero."""
        value = value if math.isfinite(value) else 0
        return round(100 * (value - self.low) / ((self.high - self.low) or 1), 1)


def ranking(bars: Iterable[Bar]) -> Ranking:
    """The bars in the order given, scaled so that together they fill the width."""
    rows = list(bars)
    values = [0.0, *(bar.value for bar in rows if math.isfinite(bar.value))]
    return Ranking(rows, min(values), max(values))
