"""How far single days lay from the ordinary days around them, on the log scale."""

import numpy as np

from meshcast.arrays import Floats, Ints
from meshcast.features.core import nanstats
from meshcast.features.daily.series import gather

# A day is compared with the same weekday in the four weeks on either side.
_COMPARISON_DAYS = 7 * np.array([-4, -3, -2, -1, 1, 2, 3, 4])
_PROFILE_WEEKS = 26
# Before its days say otherwise, an event that doubles or halves sales is taken to set its own
# level, and a small one to multiply the weekday's.
_OWN_LEVEL_EFFECT = 0.7
_OWN_LEVEL_VARIANCE = 0.25  # of that prior


def comparisons(ordinary: Floats, rows: Ints, days: Ints) -> Floats:
    """(week, observation): the same weekday around each of `rows` and `days`, both (observation,).

    `ordinary` is (series, day), and `days` are positions in it.
    """
    return gather(ordinary, rows, days[:, None] + _COMPARISON_DAYS).T


def weekday_effects(ordinary: Floats, rows: Ints, days: Ints) -> Floats:
    """(observation,): how far each day's weekday lay above the mean weekday around that time."""
    medians = np.stack(
        [
            nanstats.quantile(comparisons(ordinary, rows, days + shift), 0.5)
            for shift in range(-3, 4)
        ]
    )
    return nanstats.zero_filled(medians[3] - nanstats.mean(medians))


def latest_weekday_effects(ordinary: Floats) -> Floats:
    """(series, 7) over the last half year. Column n is the weekday of the day at position n."""
    day_count = ordinary.shape[1]
    days = day_count + np.arange(-7 * _PROFILE_WEEKS, 0)
    by_week = gather(ordinary, np.arange(len(ordinary)), days[None]).reshape(len(ordinary), -1, 7)
    medians = nanstats.quantile(by_week.swapaxes(0, 1), 0.5)
    effects = nanstats.zero_filled(medians - nanstats.mean(medians.T)[:, None])
    return np.roll(effects, day_count, axis=1)


def own_level_share(effect: Floats, covariance: Floats, variance: Floats, noise: Floats) -> Floats:
    """How far an event sets its own level: 0 if it multiplies the weekday's, 1 if it replaces it.

    An event with its own level departs less from a strong weekday than from a weak one. So this is
    minus the slope of its departures on the weekday effects, shrunk toward a prior. `covariance`
    and `variance` are the sums of products for that slope, and `noise` is the variance of a day.
    """
    prior = np.minimum(np.abs(effect) / _OWN_LEVEL_EFFECT, 1)
    prior_weight = noise / _OWN_LEVEL_VARIANCE
    return np.asarray(
        np.clip((prior * prior_weight - covariance) / (prior_weight + variance), 0, 1)
    )
