"""Shares a day's forecast out over its hours, with a range for each.

A robust ridge regression learns how far to trust each view of `Profiles`, for all sites together.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from meshcast.arrays import Floats, Ints
from meshcast.features.core import nanstats
from meshcast.models.common import huber, ridge
from meshcast.models.common.quantiles import RANGE_QUANTILES
from meshcast.models.week.profiles import Profiles

LIKELY_OPEN = 0.3  # from this chance an hour gets a share; below a half, so that doubt is staffed
_HUBER_THRESHOLD = 0.5  # where the loss turns from squared to absolute, in typical errors
_HUBER_ITERATIONS = 3
_PRIOR_ROWS = 300  # the ridge penalty: the weight of the priors, in rows with a typical error
# The value that each coefficient is shrunk toward. For any other view it is zero.
_PRIORS = {
    "same_type": 0.15,
    "next_weekdays": 0.05,
    "lately": 0.3,
    "season": 0.3,
    "next_hours": 0.05,
    "size": 0.5,
    "event": 1.0,
    "holiday_like": 0.6,
    "holiday_own": 0.5,
    "eve_like": 0.5,
    "eve_own": 0.3,
    "special_last_year": 0.2,
}
_NORMAL_ENDS = np.array([-1.2816, 1.2816])  # of an 80% range, in standard deviations
_RANGE_PRIOR_ROWS = 100  # the weight of those against the measured ends
_RANGE_HALF_LIFE_DAYS = 120  # of a past error's weight
_RANGE_WIDENING = 1.0


class Days(NamedTuple):
    """Some sites' coming days, as seen from one origin."""

    profiles: Profiles
    totals: Floats  # (site, day): the daily forecast
    widths: Floats  # (site, day): the width of its range, over that forecast
    open_hours: Floats  # (site, day, hour): how often each hour occurs and may be open; mostly 1


class Example(NamedTuple):
    """Past days to learn from."""

    days: Days
    amounts: Floats  # (site, day, hour): what they sold
    age_days: int


class Hours(NamedTuple):
    """Each (site, day, hour), and 0 where closed."""

    forecast: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class ShapeModel:
    """Predicts each hour's root, and from that its amount and range."""

    coefficients: dict[str, float]  # of each view
    range_ends: Floats  # (2,): in standard deviations of the root of an amount

    def hours(self, days: Days) -> Hours:
        """The forecasts add up to each day's total, unless no hour of it is open."""
        views = days.profiles.views(days.totals)
        roots = days.profiles.usual + sum(
            self.coefficients.get(name, 0) * view for name, view in views.items()
        )
        forecast = _shares(roots, _passes(days)) * days.totals[..., None]
        deviation = _deviation(days, forecast, days.profiles.noise()) * (forecast > 0)
        lower, upper = (
            np.maximum(np.sqrt(forecast) + end * deviation, 0) ** 2 for end in self.range_ends
        )
        return Hours(forecast, np.minimum(lower, forecast), np.maximum(upper, forecast))

    @classmethod
    def fit(cls, examples: list[Example]) -> "ShapeModel":
        """Without examples, the model is its priors."""
        if not examples:
            return cls(_PRIORS, _NORMAL_ENDS)
        views = [example.days.profiles.views(example.days.totals) for example in examples]
        names = list(views[0])
        passes = [_passes(example.days) for example in examples]
        design = np.concatenate([np.stack(list(view.values()), -1) for view in views])
        usual = np.concatenate([example.days.profiles.usual for example in examples])
        passes = np.concatenate(passes)
        amounts = np.concatenate([example.amounts for example in examples])
        totals = np.concatenate([example.days.totals for example in examples])[..., None]
        actual = np.sqrt(nanstats.divide(amounts, np.nansum(amounts, axis=2, keepdims=True)))
        known = ~np.isnan(actual + totals) & (passes > 0)
        if not known.any():
            return cls(_PRIORS, _NORMAL_ENDS)
        priors = np.array([_PRIORS.get(name, 0) for name in names], np.float32)
        # An error in a root costs in proportion to the root.
        weights = (usual + usual[known].mean())[known]
        coefficients = _regression(design[known], (actual - usual)[known], weights, priors)

        forecast = _shares(usual + design @ coefficients, passes) * totals
        deviation = np.concatenate(
            [
                _deviation(example.days, part, example.days.profiles.noise())
                for example, part in zip(
                    examples,
                    np.split(forecast, np.cumsum([len(e.amounts) for e in examples])[:-1]),
                    strict=True,
                )
            ]
        )
        scores = nanstats.divide(np.sqrt(amounts) - np.sqrt(forecast), deviation)
        ages = np.concatenate([np.full(e.amounts.shape, e.age_days) for e in examples])
        known &= ~np.isnan(scores)
        return cls(
            dict(zip(names, coefficients.tolist(), strict=True)),
            _range_ends(scores[known], ages[known]),
        )


def _passes(days: Days) -> Floats:
    return days.open_hours * (days.profiles.chance_open() >= LIKELY_OPEN)


def _shares(roots: Floats, passes: Floats) -> Floats:
    """Each hour's share of its day. `passes` is how often the hour occurs, or 0 if closed."""
    shares = np.maximum(roots, 0.01) ** 2 * (passes > 0)
    return nanstats.zero_filled(nanstats.divide(shares, (shares * passes).sum(2, keepdims=True)))


def _deviation(days: Days, forecast: Floats, noise: Floats) -> Floats:
    """The standard deviation of the root of each hour's amount: from its day, and within it."""
    of_the_day = days.widths[..., None] / np.ptp(_NORMAL_ENDS) / 2  # a root moves half as much
    return np.asarray(np.sqrt(forecast * of_the_day**2 + days.totals[..., None] * noise**2))


def _regression(design: Floats, labels: Floats, weights: Floats, priors: Floats) -> Floats:
    """Huber regression by reweighting, shrunk toward the priors. `design` is (row, view)."""
    residuals = labels - design @ priors
    errors = residuals
    one_group = np.zeros(len(labels), int)
    for _ in range(_HUBER_ITERATIONS):
        typical_error = huber.typical_error(errors, weights)
        robust = huber.reweight(errors, weights, _HUBER_THRESHOLD * typical_error)
        sums = ridge.sums_by_group(one_group, 1, design, residuals, robust)[0]
        penalty = _PRIOR_ROWS * robust.mean() * typical_error**2
        change = ridge.solve(sums, np.full(len(priors), penalty))
        errors = residuals - design @ change
    return np.asarray(priors + change)


def _range_ends(scores: Floats, age_days: Ints) -> Floats:
    """The quantiles of standardised errors, with more weight on recent ones."""
    if not len(scores):
        return _NORMAL_ENDS
    weights = 0.5 ** (age_days / _RANGE_HALF_LIFE_DAYS)
    ends = np.quantile(scores, RANGE_QUANTILES, weights=weights, method="inverted_cdf")
    trust = weights.sum() / (weights.sum() + _RANGE_PRIOR_ROWS)
    return np.asarray(_RANGE_WIDENING * (trust * ends + (1 - trust) * _NORMAL_ENDS))
