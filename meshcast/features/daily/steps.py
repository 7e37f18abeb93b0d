"""Finds a lasting change of level, such as after a relaunch or when a competitor opens.

A decaying mean needs months to follow one, and clips the first weeks after it as outliers.
"""

from typing import NamedTuple

import numpy as np

from meshcast.arrays import Bools, Floats, Ints
from meshcast.features.core import nanstats

_SEARCH_DAYS = 126  # an older change has been absorbed by the decaying means
_DAYS_BEFORE = 28  # trading days that give the level before a change
_FEWEST_BEFORE = 8
_FEWEST_AFTER = 4
_LATEST_DAYS = 4  # trading days that must still be at the new level
_WOBBLE = 0.05  # how far the log level of a few weeks moves without any lasting change
_DEVIATION_PER_NOISE = 1.25  # a normal standard deviation, in mean absolute residuals
# Each of three measures is turned into a factor from 0 to 1, between these two values.
_SIGNIFICANCE = (4.0, 6.0)  # the size of the change, in standard errors
_AGE_DAYS = (8, 13)  # a festival or a spell of bad weather is over sooner
_STILL_THERE = (0.4, 0.7)  # the share of the change that the latest days show
# A change that ends this close to the year's median, as a share of its size, is a return to normal,
# as after a school holiday. It is believed sooner.
_RETURN_SHARE = 0.3
_RETURN_AGE_DAYS = (3, 7)


class Steps(NamedTuple):
    """The likeliest change of level in each view."""

    size: Floats  # (view, 1): on the log scale
    belief: Floats  # (view, 1): from 0, if there is none, to 1
    after: Bools  # (view, day): the days since the change


def find_steps(logs: Floats, usable: Bools, noise: Floats) -> Steps:
    """Try each recent day as the first at a new level.

    `logs` and `usable` are (view, day), with the weekday's effect taken out. `noise` is (view, 1).
    """
    day_count = logs.shape[1]
    # Move the usable days to the right, so that a closure does not count as time at either level.
    order = np.argsort(usable[:, -_SEARCH_DAYS:], axis=1, kind="stable")
    known = np.take_along_axis(usable[:, -_SEARCH_DAYS:], order, 1)
    values = np.where(known, np.take_along_axis(logs[:, -_SEARCH_DAYS:], order, 1), np.float32(0))
    values = _median_of_three(values) * known
    sums = np.pad(np.cumsum(values, axis=1), ((0, 0), (1, 0)))
    counts = np.pad(np.cumsum(known, axis=1, dtype=int), ((0, 0), (1, 0)))

    def mean(first: Ints, end: Ints) -> tuple[Floats, Ints]:
        count = np.maximum(counts[:, end] - counts[:, first], 1)
        return (sums[:, end] - sums[:, first]) / count, count

    splits = np.arange(_FEWEST_BEFORE, _SEARCH_DAYS - _FEWEST_AFTER + 1)
    end = np.array([_SEARCH_DAYS])
    before, days_before = mean(np.maximum(splits - _DAYS_BEFORE, 0), splits)
    after, days_after = mean(splits, end)
    latest, _ = mean(end - _LATEST_DAYS, end)
    sizes = after - before  # (view, split)
    variance_shares = 1 / days_before + 1 / days_after
    possible = _ramp((latest - before) * sizes / (sizes**2 + 1e-9), _STILL_THERE)
    possible *= days_before >= _FEWEST_BEFORE
    best = np.argmax(possible * np.abs(sizes) / np.sqrt(variance_shares), axis=1)[:, None]

    size, level, variance_share, possible = (
        np.take_along_axis(part, best, 1) for part in (sizes, after, variance_shares, possible)
    )
    error = np.sqrt((_DEVIATION_PER_NOISE * noise) ** 2 * variance_share + _WOBBLE**2)
    age = _SEARCH_DAYS - np.take_along_axis(order, splits[best], 1)
    long_run = nanstats.quantile(np.where(usable, logs, nanstats.MISSING).T, 0.5)[:, None]
    is_return = np.abs(level - long_run) < _RETURN_SHARE * np.abs(size)
    has_lasted = np.where(is_return, _ramp(age, _RETURN_AGE_DAYS), _ramp(age, _AGE_DAYS))
    belief = possible * _ramp(np.abs(size) / error, _SIGNIFICANCE) * has_lasted
    return Steps(
        size.astype(np.float32), belief.astype(np.float32), np.arange(day_count) >= day_count - age
    )


def _median_of_three(values: Floats) -> Floats:
    """Along the last axis. It removes a single odd day, and keeps a step sharp."""
    padded = np.pad(values, ((0, 0), (1, 1)), mode="reflect")
    left = padded[:, :-2]
    right = padded[:, 2:]
    return np.clip(values, np.minimum(left, right), np.maximum(left, right))


def _ramp(values: Floats | Ints, ends: tuple[float, float]) -> Floats:
    return np.interp(values, ends, (0, 1))
