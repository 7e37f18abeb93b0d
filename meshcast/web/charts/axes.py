"""The range of an axis, and where its labels go."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from meshcast.arrays import Floats, ceil_div
from meshcast.i18n import Locale

# A narrow chart shows every second label, and four dates fit across a phone.
_MOST_LABELS = 8
_MOST_NUMBER_STEPS = 6
# Whole weeks where possible, so that the labels fall on one weekday.
_DAY_STEPS = (1, 2, 4, 7, 14, 21)
_MONTH_STEPS = (1, 2, 3, 4, 6, 12)


@dataclass(frozen=True)
class Axis:
    """A linear scale from `low` to `high`, in the units of the data."""

    low: float
    high: float
    labels: dict[float, str] = field(default_factory=dict)  # by the value that they stand at
    title: str = ""

    def percent(self, values: ArrayLike) -> Floats:
        """How far along the axis each value lies: 0 at `low` and 100 at `high`."""
        shares: Floats = (np.asarray(values, float) - self.low) / (self.high - self.low)
        return 100 * shares


def number_axis(
    values: ArrayLike,
    *,
    from_zero: bool = True,
    title: str = "",
    label: Callable[[float], str] | None = None,
) -> Axis:
    """Covers all finite `values`, in steps of 1, 2 or 5 times a power of ten.

    >>> list(number_axis([120, 4300]).labels.values())
    ['0', '1,000', '2,000', '3,000', '4,000', '5,000']
    >>> list(number_axis([0.52, 0.58], from_zero=False).labels.values())
    ['0.52', '0.53', '0.54', '0.55', '0.56', '0.57', '0.58']
    """
    numbers = np.asarray(values, float)
    finite = numbers[np.isfinite(numbers)].tolist()
    if from_zero or not finite:
        finite.append(0.0)
    low, high = min(finite), max(finite)
    if math.isclose(low, high, rel_tol=1e-6, abs_tol=1e-9):
        high = low + (abs(low) / 10 if abs(low) > 1e-6 else 1)
    step = _round_step((high - low) / _MOST_NUMBER_STEPS)
    # Rounding keeps an error in the last bit from adding a step at either end.
    first = math.floor(round(low / step, 9))
    last = math.ceil(round(high / step, 9))
    decimals = max(0, -math.floor(math.log10(step)))
    ticks = [multiple * step for multiple in range(first, last + 1)]
    labels = {tick: label(tick) if label else f"{tick:,.{decimals}f}" for tick in ticks}
    return Axis(ticks[0], ticks[-1], labels, title)


def share_axis(values: ArrayLike, title: str = "") -> Axis:
    """For shares from 0 to 1, labelled as percentages."""
    return number_axis(values, from_zero=False, title=title, label="{:.0%}".format)


def category_axis(names: Sequence[str], most_labels: int = _MOST_LABELS) -> Axis:
    """For points at 0, 1, 2 and so on. The last point always has its label."""
    step = max(1, ceil_div(len(names), most_labels))
    labelled = reversed(range(len(names) - 1, -1, -step))
    return _index_axis(len(names), {index: names[index] for index in labelled})


def date_axis(times: pd.DatetimeIndex, locale: Locale) -> Axis:
    """For evenly spaced `times` at 0, 1, 2 and so on. Labels days, or months if there are many."""
    days = times.tz_localize(None).normalize()
    starts = np.flatnonzero(~days.duplicated())
    points_per_day = np.diff(starts)
    if len(points_per_day) > 1 and points_per_day[0] < points_per_day[1] - 1:
        # The first day is cut short (by more than a clock change), and labels would collide.
        starts = starts[1:]
    pattern = locale("{0.day} {0:%b}", "{0.month}/{0.day}")
    steps: tuple[int, ...] = _DAY_STEPS
    if len(starts) > _MOST_LABELS * _DAY_STEPS[-1]:
        starts = np.flatnonzero(np.diff(days.month)) + 1
        pattern = locale("{0:%b} {0.year}", "{0.year}/{0.month}")
        steps = _MONTH_STEPS
    labelled: list[int] = starts[:: _step_for(len(starts), steps)].tolist()
    return _index_axis(len(times), {index: pattern.format(days[index]) for index in labelled})


def _index_axis(count: int, labels: dict[float, str]) -> Axis:
    """Half a step is left free at each end, which a bar needs."""
    return Axis(-0.5, max(count, 1) - 0.5, labels)


def _step_for(count: int, preferred: Iterable[int]) -> int:
    least = ceil_div(count, _MOST_LABELS)
    return next((step for step in preferred if step >= least), least)


def _round_step(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least * (1 - 1e-9))
