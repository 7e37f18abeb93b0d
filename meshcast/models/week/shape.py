"""Shares a day's forecast out over its hours, with a range for each.

A robust ridge regression learns how far to trust each view of `Profiles`, for all sites together.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from meshcast.arrays import Floats
from meshcast.features.core import nanstats
from meshcast.models.common import huber, ridge
from meshcast.models.common.quantiles import RANGE_QUANTILES
from meshcast.models.week.profiles import Profiles, roots_of

LIKELY_OPEN = 0.3  # from this chance an hour gets a share; below a half, so that doubt is staffed
_LEAST_ROOT = 0.015  # a share of 0.02%; an hour with less is closed
_HUBER_THRESHOLD = 0.5  # where the loss turns from squared to absolute, in typical errors
_HUBER_ITERATIONS = 3
_PRIOR_ROWS = 150  # the ridge penalty: the weight of the priors, in rows with a typical error
# The value that each view's coefficient is shrunk toward, and has without any history.
_PRIORS = {
    "weekday_lately": 0.05,
    "weekday_long": 0.1,
    "same_type": 0.2,
    "next_weekdays": 0.05,
    "latest": 0.2,
    "lately": 0.3,
    "season": 0.25,
    "weekday_season": 0.1,
    "last_year": 0.0,
    "next_hours": 0.05,
    "size": 0.4,
    "event": 1.0,
    "holiday_like": 0.6,
    "holiday_own": 0.5,
    "eve_like": 0.5,
    "eve_own": 0.25,
    "special_last_year": 0.25,
}
_NORMAL_ENDS = np.array([-1.2816, 1.2816])  # of an 80% range, in standard deviations
_RANGE_PRIOR_ROWS = 100  # the weight of those against the measured ends
_RANGE_HALF_LIFE_DAYS = 120  # of a past error's weight


class Days(NamedTuple):
    """What is known of some sites' coming days. Each is (site, day, hour) or broadcasts to it."""

    usual: Floats  # the root
    views: Floats  # (site, day, hour, view), in the order of `_PRIORS`
    noise: Floats  # the standard deviation of the root
    passes: Floats  # 0 if closed, and otherwise how often the clock shows the hour: nearly always 1
    totals: Floats  # the daily forecast
    widths: Floats  # the width of its range, over that forecast

    @classmethod
    def of(cls, profiles: Profiles, totals: Floats, widths: Floats, passes: Floats) -> "Days":
        """`totals` and `widths` are (site, day). `passes` is 0 where an hour is stated closed."""
        views = profiles.views(totals)
        return cls(
            usual=profiles.usual,
            views=np.stack([views[name] for name in _PRIORS], axis=-1),
            noise=profiles.noise(),
            passes=passes * (profiles.chance_open() >= LIKELY_OPEN),
            totals=totals[..., None],
            widths=widths[..., None],
        )


class Example(NamedTuple):
    """Past days to learn from."""

    days: Days
    amounts: Floats  # (site, day, hour): what they sold
    age_days: Floats  # (site, 1, 1): of their origin


class Hours(NamedTuple):
    """Each (site, day, hour), and 0 where closed."""

    forecast: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class ShapeModel:
    """Predicts each hour's root, and from that its amount and range."""

    coefficients: Floats  # (view,)
    range_ends: Floats  # (2,): in standard deviations of the square root of an amount

    @classmethod
    def fit(cls, examples: Iterable[Example]) -> "ShapeModel":
        """Without examples, the model is its priors."""
        priors = np.array(list(_PRIORS.values()), np.float32)
        columns = [(*example.days, example.amounts, example.age_days) for example in examples]
        if not columns:
            return cls(priors, _NORMAL_ENDS)
        *parts, amounts, age_days = map(np.concatenate, zip(*columns, strict=True))
        days = Days(*parts)
        labels = roots_of(amounts) - days.usual
        known = ~np.isnan(labels + days.totals) & (days.passes > 0)
        if not known.any():
            return cls(priors, _NORMAL_ENDS)
        # An error in a root costs more in a busy hour, though not quite in proportion.
        weights = days.usual[known] + days.usual[known].mean()
        coefficients = _regression(days.views[known], labels[known], weights, priors)

        forecast = _forecast(days, coefficients)
        scores = nanstats.divide(np.sqrt(amounts) - np.sqrt(forecast), _deviation(days, forecast))
        known &= ~np.isnan(scores)
        ages = np.broadcast_to(age_days, scores.shape)
        return cls(coefficients, _range_ends(scores[known], ages[known]))

    def hours(self, days: Days) -> Hours:
        """The forecasts add up to each day's total, unless no hour of it is open."""
        forecast = _forecast(days, self.coefficients)
        deviation = _deviation(days, forecast)
        lower, upper = (
            np.maximum(np.sqrt(forecast) + end * deviation, 0) ** 2 for end in self.range_ends
        )
        return Hours(forecast, np.minimum(lower, forecast), np.maximum(upper, forecast))


def _forecast(days: Days, coefficients: Floats) -> Floats:
    roots = days.usual + days.views @ coefficients
    shares = roots**2 * ((roots >= _LEAST_ROOT) & (days.passes > 0))
    whole = (shares * days.passes).sum(axis=2, keepdims=True)
    return nanstats.zero_filled(nanstats.divide(shares, whole)) * days.totals


def _deviation(days: Days, forecast: Floats) -> Floats:
    """The standard deviation of the square root of an amount: from its day, and within it."""
    of_the_day = days.widths / np.ptp(_NORMAL_ENDS) / 2  # a square root moves half as much
    variance = forecast * of_the_day**2 + days.totals * days.noise**2
    return np.asarray(np.sqrt(variance) * (forecast > 0))


def _regression(design: Floats, labels: Floats, weights: Floats, priors: Floats) -> Floats:
    """Huber regression by reweighting, shrunk toward the priors. `design` is (row, view)."""
    residuals = labels - design @ priors
    errors = residuals
    one_group = np.zeros(len(labels), int)
    for _ in range(_HUBER_ITERATIONS):
        typical_error = huber.typical_error(errors, weights)
        robust = huber.reweight(errors, weights, _HUBER_THRESHOLD * typical_error)
        sums = ridge.sums_by_group(one_group, 1, design, residuals, robust)[0]
        penalty = _PRIOR_ROWS * robust.mean() * typical_error**2 + 1e-6  # never zero
        change = ridge.solve(sums, np.full(len(priors), penalty))
        errors = residuals - design @ change
    return np.asarray(priors + change)


def _range_ends(scores: Floats, age_days: Floats) -> Floats:
    """The quantiles of standardised errors, with more weight on recent ones. Both are (row,)."""
    if not len(scores):
        return _NORMAL_ENDS
    weights = 0.5 ** (age_days / _RANGE_HALF_LIFE_DAYS)
    ends = np.quantile(scores, RANGE_QUANTILES, weights=weights, method="inverted_cdf")
    trust = weights.sum() / (weights.sum() + _RANGE_PRIOR_ROWS)
    return np.asarray(trust * ends + (1 - trust) * _NORMAL_ENDS)
