"""Finds runs of days that recur by a rule, such as the nine days up to the last Sunday of June.

No single day of a festival need be a peak, and its days share no simple rule. So a run is found
as a whole: an anchor such as "last Sun of June", and the offsets from it that stand out together.
Days are positions in the history, and a *lift* is a day's departure in standard deviations.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints
from meshcast.features.calendar import Calendar, day_date
from meshcast.features.core import nanstats
from meshcast.features.daily import departures
from meshcast.features.daily.series import gather, offset_of
from meshcast.features.date_rules import matching_days, rules_without_offset
from meshcast.models.retune.evidence import Evidence
from meshcast.models.retune.peaks import robust_deviation
from meshcast.workspace.date_rules import LAST, DateRule

_SHORTEST_DAYS = 3  # shorter runs are found as single days
_LONGEST_DAYS = 24  # a longer one is a season
_STANDS_OUT = 1.0  # the lift from which a day supports a run; lower than for a day on its own
_LIFT_LIMITS = (-2, 4)  # so that one spike cannot make a run
_LEAST_SUPPORT = 3.5  # summed over one occurrence
_MOST_SEEDS = 6  # occurrences around which rules are tried
_MARGIN_DAYS = 4  # by which a run may reach beyond its seed
_HOLIDAY_REACH_DAYS = 60  # carnival begins 52 days before Easter


class Run(NamedTuple):
    """A rule whose days stood out before a cut."""

    rule: DateRule
    days: Ints  # the known ones that it picks
    cut: int
    confirmed: bool  # by the days from the cut on
    strength: float  # their summed support
    lift: float  # their median, which is negative for a quiet run


def lifts_of(actual: Floats) -> Floats:
    """(day,): against the same weekday in the weeks around, which a forecast's errors would hide
    once the forecast has begun to follow last year's run.
    """
    logs = np.log(actual[None] + offset_of(actual[None]))
    days = np.arange(len(actual))
    around = departures.comparisons(logs, np.zeros_like(days), days)
    found = pd.Series(logs[0] - nanstats.quantile(around, 0.5))
    return np.asarray(found / robust_deviation(found))


def find_runs(lifts: Floats, first: int, cuts: list[int], calendar: Calendar) -> Iterator[Run]:
    """The best rule through each stretch that stood out, high or low, before the last cut.

    `lifts` is (day,) from the day `first`, and missing on days that are unknown or have an event.
    """
    for sign in (1, -1):
        support = np.clip(sign * lifts, *_LIFT_LIMITS) - _STANDS_OUT
        explained = np.zeros(len(lifts), bool)
        for seed in _seeds(support[: cuts[-1]]):
            if explained[seed].mean() < 0.5 and (
                found := _best_rule(support, seed, first, calendar)
            ):
                rule, occurrences = found
                run = _verified(rule, occurrences, sign * lifts, support, cuts)
                if run is not None:
                    explained[run.days] = True
                    yield run._replace(lift=sign * run.lift)


def _seeds(support: Floats) -> Iterator[Ints]:
    """The stretches with the most support, which do not overlap, strongest first."""
    left = nanstats.zero_filled(support)
    for _ in range(_MOST_SEEDS):
        start, stop, total = _best_stretch(left)
        if total < _LEAST_SUPPORT:
            return
        yield np.arange(start, stop)
        left[start:stop] = -sum(map(abs, _LIFT_LIMITS)) * _LONGEST_DAYS


def _best_stretch(support: Floats) -> tuple[int, int, float]:
    """The start, stop and sum of the stretch with the highest sum; of equals, the shortest."""
    sums = np.r_[0, np.cumsum(support)]
    best = (0, 0, 0.0)
    for length in range(1, min(_LONGEST_DAYS, len(support)) + 1):
        totals = sums[length:] - sums[:-length]
        start = int(np.argmax(totals))
        if totals[start] > best[2] + 1e-6:
            best = (start, start + length, float(totals[start]))
    return best


def _best_rule(
    support: Floats, seed: Ints, first: int, calendar: Calendar
) -> tuple[DateRule, Ints] | None:
    """The run through a seed with the most support, and its days as (occurrence, day of run)."""
    near = np.arange(seed[0] - _MARGIN_DAYS, seed[-1] + _MARGIN_DAYS + 1)
    span = np.arange(-2 * _HOLIDAY_REACH_DAYS, len(support) + 2 * _HOLIDAY_REACH_DAYS)
    found = []
    for anchor, anchor_day in _anchors(near, first, calendar):
        anchor_days = span[matching_days(anchor, first + span, calendar)]
        days = anchor_days[:, None] + near - anchor_day  # (occurrence, offset)
        start, stop, total = _best_stretch(np.nansum(_at(support, days), axis=0))
        if stop - start >= _SHORTEST_DAYS:
            rule = _run_rule(
                anchor, int(near[start] - anchor_day), stop - start, first + anchor_day
            )
            found.append(((-round(total, 3), _oddness(rule)), rule, days[:, start:stop]))
    return min(found, key=lambda one: one[0])[1:] if found else None


def _anchors(near: Ints, first: int, calendar: Calendar) -> Iterator[tuple[DateRule, int]]:
    """Rules that a run on the days `near` may hang on, each with its own day there."""
    for day in range(near[0] - _HOLIDAY_REACH_DAYS, near[-1] + _HOLIDAY_REACH_DAYS + 1):
        for rule in rules_without_offset(first + day, calendar):
            is_near = near[0] <= day <= near[-1]
            # Every fixed date gives the same runs, so one is enough.
            if rule.kind == "holiday" or (day == near[0] if rule.kind == "dates" else is_near):
                yield rule, day


def _run_rule(anchor: DateRule, offset: int, length: int, anchor_day: int) -> DateRule:
    if anchor.kind != "dates":
        return anchor.shifted(offset).lasting(length)
    start, last = (day_date(anchor_day + offset + days) for days in (0, length - 1))
    return DateRule("dates", f"{start:%m-%d}..{last:%m-%d}")


def _oddness(rule: DateRule) -> tuple[int, bool, bool]:
    """Orders the rules that pick the same past days: as people would fix a festival's dates."""
    ends = (rule.offset, rule.offset + rule.length - 1)
    distance = min(map(abs, ends))  # of the anchor, from the nearer end of the run
    if rule.kind == "holiday" and ends[0] <= 0 <= ends[1]:
        distance = -1
    return distance, rule.kind == "weekday" and rule.number != LAST, rule.offset != 0


def _verified(
    rule: DateRule, occurrences: Ints, lifts: Floats, support: Floats, cuts: list[int]
) -> Run | None:
    """The run at the first cut with a strong occurrence before it and a known one after it."""
    known: Bools = ~np.isnan(_at(support, occurrences))
    occurrences = occurrences[2 * known.sum(axis=1) >= known.shape[1]]
    totals = np.nansum(_at(support, occurrences), axis=1)  # (occurrence,)
    by_day = nanstats.mean(_at(support, occurrences))
    if (by_day > 0).sum() < _SHORTEST_DAYS:
        return None
    for cut in cuts:
        earlier = totals[occurrences[:, -1] < cut]
        later = totals[occurrences[:, 0] >= cut]
        if len(earlier) and len(later) and earlier.sum() >= _LEAST_SUPPORT:
            days = occurrences[~np.isnan(_at(support, occurrences))]
            holds = later.sum() >= _LEAST_SUPPORT and np.median(totals) > 0 and later[-1] > 0
            confirmed = bool(holds) and _is_significant(rule, occurrences, lifts)
            return Run(
                rule, days, cut, confirmed, float(totals.sum()), float(np.median(lifts[days]))
            )
    return None


def _is_significant(rule: DateRule, occurrences: Ints, lifts: Floats) -> bool:
    """Rank each occurrence among all stretches of its length, since weather comes in spells too."""
    length = occurrences.shape[1]
    limited = pd.Series(np.clip(lifts, *_LIFT_LIMITS))
    means = limited.rolling(length, min_periods=(length + 1) // 2).mean().to_numpy()
    ends = np.clip(occurrences[:, -1], 0, len(lifts) - 1)
    overlaps = np.abs(np.arange(len(lifts))[:, None] - ends).min(axis=1)
    means = np.where((overlaps > 0) & (overlaps < length), np.nan, means)
    return Evidence(means).is_significant(ends, rule)


def _at(values: Floats, days: Ints) -> Floats:
    """(day,) values on (occurrence, n) days; missing outside the history."""
    return gather(values[None], np.zeros(len(days), int), days)
