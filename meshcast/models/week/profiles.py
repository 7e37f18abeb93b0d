"""Views of how a site's day is usually spread over its hours, each a weighted mean of past days.

All are in *roots*: the square root of an hour's share of its day. Counts of customers vary about
equally on that scale in quiet and busy hours, and a mean of roots is close to the median.

A `past` axis runs over the `WINDOW_DAYS` before the origin, and a `day` axis over the coming days.
"""

import numpy as np

from meshcast.arrays import Bools, Floats, Ints
from meshcast.features.calendar import weekday
from meshcast.features.core import nanstats
from meshcast.features.daily.calendar import YEAR_DAYS, DayTable
from meshcast.features.daily.history import WINDOW_DAYS
from meshcast.features.daily.series import weighted_mean

# Half-lives of a past day's weight.
_USUAL_DAYS = 70
_LATEST_DAYS = 7
_SHORT_DAYS = 21
_LONG_DAYS = 280
_OPENING_DAYS = 21  # for whether an hour is open, which changes at a stroke
# Standard deviations of the weights around the same time last year.
_SEASON_DAYS = 10
_WEEKDAY_SEASON_DAYS = 21  # wider, since one weekday has fewer days
_OTHER_DAY_WEIGHT = 1e-4  # of other weekdays and of holidays: they count only if nothing else does
_LARGEST_RISE = 2  # over an hour's usual root, in standard deviations; more is clipped
_BULK_RANK = 5  # an hour is cut at twice its amount of this rank, from the top, plus a mean hour
# An hour is closed if it sells on fewer of its days than this, and less than this share of a day.
_STRAY_SALE_CHANCE = 0.5
_STRAY_SHARE = 0.005
_SIZE_PRIOR = 1.0  # shrinks the slope of an hour's root on the day's log size; a sum of squares
_SPECIAL_PRIOR_DAYS = 2  # shrinks the site's own record on holidays, and on their eves
_NOISE_PRIOR_DAYS = 6  # shrinks a weekday's noise toward that of the same hour on all days
_NEW_SITE_NOISE = 0.05  # of a root, which counts as one day


def roots_of(amounts: Floats) -> Floats:
    """From amounts to roots. Both are (site, day, hour), and missing in the same places."""
    return np.sqrt(nanstats.divide(amounts, np.nansum(amounts, axis=2, keepdims=True)))


class _Means:
    """Weighted means over the past of (site, past, hour) values that may be missing."""

    def __init__(self, values: Floats) -> None:
        self._values = nanstats.zero_filled(values)
        self._known = (~np.isnan(values)).astype(np.float32)

    def __call__(self, weights: Floats, prior_weight: float = 0) -> Floats:
        """(site, day, hour) from weights (day, past), or (site, day, past).

        `prior_weight` is the weight of an extra value of 0.
        """
        weights = weights.astype(np.float32)
        return nanstats.divide(weights @ self._values, weights @ self._known + prior_weight)


class Profiles:
    """What the past says about the hours of some coming days. Results are (site, day, hour)."""

    def __init__(
        self, amounts: Floats, table: DayTable, origin: int, days: Ints, events: list[Bools]
    ) -> None:
        """`amounts` is (site, past, hour). Each of `events` is (site, past + day)."""
        no_days = np.zeros((len(amounts), WINDOW_DAYS + len(days)), bool)
        is_event = np.logical_or.reduce([no_days, *events])[:, :WINDOW_DAYS, None]
        self._amounts = amounts = np.where(is_event, amounts, _without_bulk_orders(amounts))
        self._table = table
        self._days = days
        self._events = events
        self._past = past = origin + np.arange(-WINDOW_DAYS, 0)
        special = table.at(table.holiday | table.eve, past)
        self._ordinary = np.where(special, _OTHER_DAY_WEIGHT, 1)[None]  # (1, past)
        self._same_weekday = weekday(days)[:, None] == weekday(past)  # (day, past)

        roots = roots_of(amounts)
        # Residuals are from the long-run mean of each past day's own weekday.
        weekdays = np.arange(7)[:, None] == weekday(past)
        long_run = _Means(roots)(self._weights(_LONG_DAYS, weekdays))[:, weekday(past)]
        residuals = roots - long_run
        variance = _Means(residuals**2)(self._weights(_LONG_DAYS))
        self._all_roots = roots
        self._all_residuals = residuals
        residuals = np.minimum(residuals, _LARGEST_RISE * np.sqrt(variance))
        roots = long_run + residuals
        self.usual = nanstats.zero_filled(_Means(roots)(self._of_weekday(_USUAL_DAYS)))
        if events:
            roots, residuals = np.where(is_event, nanstats.MISSING, [roots, residuals])
            without_events = _Means(roots)(self._of_weekday(_USUAL_DAYS))
            self.usual = nanstats.first_known(without_events, self.usual)
        self._residuals = residuals
        self._mean = _Means(roots)
        self._mean_residual = _Means(residuals)

    def views(self, totals: Floats) -> dict[str, Floats]:
        """Other views, as differences from `usual`, and 0 where there is none.

        `totals` is (site, day): what each coming day is expected to sell. The numbers after
        weights are prior weights, in days.
        """
        table = self._table
        days = self._days
        past = self._past
        mean = self._mean
        residual = self._mean_residual
        usual = self.usual
        usual_residual = residual(self._weights(_USUAL_DAYS))
        apart = (days[:, None] - past) % 7
        same_type = table.at(table.day_off, days)[:, None] == table.at(table.day_off, past)
        year_ago = (days[:, None] - YEAR_DAYS - past).astype(float)
        season = self._ordinary * np.exp(-0.5 * (year_ago / _SEASON_DAYS) ** 2)
        weekday_season = self._ordinary * np.exp(-0.5 * (year_ago / _WEEKDAY_SEASON_DAYS) ** 2)
        comparable = (table.at(table.year_before, days)[:, None] == past).astype(float)
        equivalent = table.at(table.equivalent_weekday, days)[:, None] == weekday(past)
        like = nanstats.zero_filled(mean(self._weights(_USUAL_DAYS, equivalent)) - usual)
        is_special = table.at(table.holiday | table.eve, days)[:, None]
        views = {
            "weekday_lately": mean(self._of_weekday(_SHORT_DAYS)) - usual,
            "weekday_long": mean(self._of_weekday(_LONG_DAYS)) - usual,
            "same_type": mean(self._weights(_USUAL_DAYS, same_type)) - usual,
            "next_weekdays": mean(self._weights(_USUAL_DAYS, (apart == 1) | (apart == 6))) - usual,
            "latest": residual(self._weights(_LATEST_DAYS), 1) - usual_residual,
            "lately": residual(self._weights(_SHORT_DAYS), 1) - usual_residual,
            "season": residual(season, 5),
            "weekday_season": residual(weekday_season * self._same_weekday, 2),
            "last_year": residual(comparable) * ~is_special,
            "special_last_year": (mean(comparable) - usual - like) * is_special,
            "next_hours": _mean_of_next_hours(usual) - usual,
            "size": self._size_effect(totals),
            "event": self._event_effect(),
        }
        for name, flags in (("holiday", table.holiday), ("eve", table.eve)):
            applies = table.at(flags, days)[:, None]
            of_its_kind = table.at(flags, past)[None].astype(float)
            seen = of_its_kind @ ~np.isnan(self._residuals)
            known = seen / (seen + _SPECIAL_PRIOR_DAYS)
            views[f"{name}_like"] = like * applies
            views[f"{name}_own"] = (mean(of_its_kind) - usual - like) * known * applies
        return {
            name: np.broadcast_to(nanstats.zero_filled(view), usual.shape).astype(np.float32)
            for name, view in views.items()
        }

    def chance_open(self) -> Floats:
        """The chance that an hour is open, on a day on which the site is."""
        amounts = self._amounts
        traded = ~np.isnan(amounts).all(axis=2, keepdims=True)
        table = self._table
        weights = self._of_weekday(_OPENING_DAYS)
        # On a holiday, other holidays count as much as the weekday does.
        holidays = table.at(table.holiday, self._past) * _decay(_LONG_DAYS)
        holidays *= weights.sum(axis=1).mean() / max(holidays.sum(), 1)
        weights = weights + table.at(table.holiday, self._days)[:, None] * holidays
        for flags in self._events:  # an event keeps the hours of its past days, if it has any
            own = flags[:, WINDOW_DAYS:, None] & flags[:, None, :WINDOW_DAYS]
            weights = weights + own / _OTHER_DAY_WEIGHT
        has_row, sold, share = (
            _Means(np.where(traded, values, nanstats.MISSING))(weights)
            for values in (
                ~np.isnan(amounts),
                amounts > 0,
                nanstats.zero_filled(self._all_roots**2),
            )
        )
        is_stray = (sold < _STRAY_SALE_CHANCE) & (share < _STRAY_SHARE)
        return nanstats.zero_filled(has_row * ~is_stray)

    def noise(self) -> Floats:
        """The standard deviation of a root around the usual one."""
        squares = self._residuals**2
        # Few days hide part of their noise in their own mean.
        days = (~np.isnan(self._amounts).all(axis=2)).sum(axis=1, dtype=np.float32)[:, None, None]
        of_hour = _Means(squares - _NEW_SITE_NOISE**2)(self._weights(_USUAL_DAYS), 1)
        of_hour = nanstats.zero_filled(of_hour) + _NEW_SITE_NOISE**2
        of_weekday = _Means(squares - of_hour)(self._of_weekday(_LONG_DAYS), _NOISE_PRIOR_DAYS)
        return np.asarray(
            np.sqrt(np.maximum(of_hour + of_weekday, 0) * (1 + 14 / np.maximum(days, 7)))
        )

    def _weights(self, half_life_days: float, chosen: Bools | bool = True) -> Floats:
        """(day, past), or (1, past) without `chosen`: decaying weights of ordinary days."""
        weights = _decay(half_life_days) * self._ordinary
        return np.asarray(weights * np.where(chosen, 1, _OTHER_DAY_WEIGHT))

    def _of_weekday(self, half_life_days: float) -> Floats:
        return self._weights(half_life_days, self._same_weekday)

    def _size_effect(self, totals: Floats) -> Floats:
        """A busy day is not a quiet one scaled up: its extra sales fall in certain hours."""
        sold = np.nansum(self._amounts, axis=2)
        logs = np.log(np.where(sold > 0, sold, nanstats.MISSING))
        sizes = _Means(logs[..., None])
        weekdays = np.arange(7)[:, None] == weekday(self._past)
        long_run = sizes(self._weights(_LONG_DAYS, weekdays))[:, weekday(self._past)]
        excess = nanstats.where_known(np.clip(logs[..., None] - long_run, -1, 1), self._residuals)
        weights = self._weights(_LONG_DAYS).astype(np.float32)
        slope = (weights @ nanstats.zero_filled(excess * self._residuals)) / (
            weights @ nanstats.zero_filled(excess**2) + _SIZE_PRIOR
        )
        coming = np.log(totals[..., None] + 1e-9) - sizes(self._of_weekday(_USUAL_DAYS))
        return np.asarray(slope * np.clip(coming, -1, 1))

    def _event_effect(self) -> Floats:
        """On an event's days, how its past days were spread. The last event listed wins."""
        effect = np.zeros_like(self.usual)
        mean = _Means(self._all_residuals)
        for flags in self._events:
            own = nanstats.zero_filled(mean(flags[:, None, :WINDOW_DAYS].astype(float), 0.5))
            effect = np.where(flags[:, WINDOW_DAYS:, None], own, effect)
        return effect


def _without_bulk_orders(amounts: Floats) -> Floats:
    """One catering order would otherwise shrink the shares of all other hours of its day."""
    high = np.partition(nanstats.zero_filled(amounts), -_BULK_RANK, axis=1)[:, -_BULK_RANK, None]
    mean_hour = weighted_mean(high, high > 0)[..., None]
    return np.asarray(np.minimum(amounts, np.nan_to_num(2 * high + mean_hour, nan=np.inf)))


def _decay(half_life_days: float) -> Floats:
    """Exponential weights, (past,), which are 1 on the newest day."""
    return np.asarray(0.5 ** (np.arange(WINDOW_DAYS)[::-1] / half_life_days))


def _mean_of_next_hours(roots: Floats) -> Floats:
    """The mean of the hours before and after, where both sell; elsewhere the hour's own root."""
    before = np.roll(roots, 1, axis=2)
    after = np.roll(roots, -1, axis=2)
    return np.where((before > 0) & (after > 0), (before + after) / 2, roots)
