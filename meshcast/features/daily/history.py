"""Features from a series' own past: the `recent`, `level`, `site`, `holiday` and `year` families.

Each view's last `WINDOW_DAYS` days are put on a log scale, and decomposed into a drifting level, a
weekday profile and residuals. The usual level of a coming day is the recent level plus the profile.
Most features are departures: differences from it on that scale.

Features are shaped (view, lead) or (view, 1). A `day` axis runs over the window, the oldest day
first. A `weekday` axis starts at the origin's weekday, and not on Monday.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d

from meshcast.arrays import Bools, Floats, Ints
from meshcast.features.calendar import weekday
from meshcast.features.core import nanstats
from meshcast.features.daily.calendar import YEAR_DAYS, DayTable
from meshcast.features.daily.series import Series, offset_of, weighted_mean
from meshcast.features.daily.steps import find_steps

WEEKS = 60  # a year, and the two months that led up to this time last year
WINDOW_DAYS = 7 * WEEKS  # days
LEVEL_HALF_LIFE_DAYS = 21
WEEKDAY_HALF_LIFE_WEEKS = 20  # long, since each weekday comes only once a week
_SIZE_HALF_LIFE_DAYS = 60  # for the series' overall size and offset
_AGE_DAYS = np.arange(WINDOW_DAYS, dtype=np.float32)[::-1]  # (day,): 0 is the day before the origin
# The weight of holidays and their eves in the usual level. Not 0, as a site may open only then.
_HOLIDAY_WEIGHT = 0.02
_OUTDATED_WEIGHT = np.float32(0.001)  # of the days before a lasting change of level

# The decomposition.
_FIT_ROUNDS = 3
_DRIFT_KERNEL = np.array([1, 2, 3, 4, 3, 2, 1], np.float32)  # smooths the level over seven weeks
_PROFILE_PRIOR_WEIGHT = 0.3  # in days; shrinks the effect of a rarely seen weekday toward 0
_OUTLIER_LIMIT = 1.8  # in mean absolute residuals; a day is clipped to this

# A holiday is expected to move this share of the way to its equivalent weekday's level.
_EQUIVALENT_WEEKDAY_SHARE = np.float32(0.7)

# Last year's season is a Gaussian mean of the days around, with a standard deviation of five days.
_SEASON_KERNEL = np.exp(-0.5 * (np.arange(-12, 13, dtype=np.float32) / 5) ** 2)
_SEASON_DAYS = 200  # it is computed for only the oldest days, which are the ones that are read
_SEASON_MIN_WEIGHT = 2  # with less weight of known days under the kernel, it is missing
_UNSEASONAL_DRIFT = 0.15  # how far a log level drifts over a year without any season


class _Decomposition(NamedTuple):
    """Log amounts as drift + profile + residual."""

    profile: Floats  # (view, weekday)
    drift: Floats  # (view, day): constant within each week
    residuals: Floats  # (view, day): clipped, and missing on unknown days
    noise: Floats  # (view, 1): the mean absolute residual
    # (view, day): the logs less the profile, with outliers clipped. It is never missing, so unknown
    # days must be given no weight.
    cleaned: Floats


class Views:
    """The past of some views, and the features that come from it.

    Each view needs at least one known day in the `WINDOW_DAYS` before its origin.
    """

    def __init__(
        self, series: Series, days: DayTable, rows: Ints, origins: Ints, leads: int
    ) -> None:
        """`rows` and `origins` are (view,). `leads` is the number of days to forecast."""
        self._days = days
        self._origins = origins[:, None]
        self._leads = np.arange(leads)
        self.targets = self._origins + self._leads  # (view, lead): the days that are forecast
        past_days = self._origins + np.arange(-WINDOW_DAYS, 0)
        amounts = series.at(rows, past_days)

        # Each (view, 1).
        size_weights = _decay(_SIZE_HALF_LIFE_DAYS)
        size = weighted_mean(amounts, size_weights)[:, None]
        self.offset = offset_of(amounts, size_weights)
        is_zero = nanstats.where_known((amounts == 0).astype(np.float32), amounts)
        self._zero_share = weighted_mean(is_zero, size_weights)[:, None]
        self._plain_mean = (size + weighted_mean(amounts, _decay(half_life_days=14))[:, None]) / 2
        self._log_unit = size + self.offset  # what 0 on the log scale stands for

        # Each (view, day).
        self._logs = np.log((amounts + self.offset) / self._log_unit)
        self._known = ~np.isnan(amounts)
        self._holiday = days.at(days.holiday, past_days)
        self._eve = days.at(days.eve, past_days)
        self._weights = self._known * np.where(
            self._holiday | self._eve, np.float32(_HOLIDAY_WEIGHT), np.float32(1)
        )
        self._past_equivalents = self._equivalent_weekdays(past_days)

        self._fit = _decompose(self._logs, self._weights)
        self._current = self._follow_steps(ordinary=self._known & ~self._holiday & ~self._eve)
        self._level_weights = self._weights * self._current
        # Unlike `cleaned`, this keeps outliers and missing values.
        self._weekday_adjusted = self._logs - _over_window(self._fit.profile)
        self.level = self._decaying_mean(self._fit.cleaned, LEVEL_HALF_LIFE_DAYS)  # (view, 1)
        self._usual = self.level + self.weekday_effect  # (view, lead)

    @property
    def scale(self) -> Floats:
        """The usual amount plus the offset, (view, lead). A departure of 0 stands for this."""
        return self._log_unit * np.exp(self._usual)

    @property
    def weekday_effect(self) -> Floats:
        """The weekday's part of the usual level on the log scale, (view, lead)."""
        return self._by_lead(self._fit.profile)

    def recent_features(self) -> dict[str, Floats]:
        """Plain means and single days of the last two months, since any change of level."""
        logs = np.where(self._current > 0.5, self._logs, nanstats.MISSING)
        usual = self._usual
        week, month, two_months = (weighted_mean(logs[:, -days:])[:, None] for days in (7, 28, 61))
        four_weeks = _by_week(logs)[:, -4:].swapaxes(0, 1)  # (week, view, weekday)
        last_known = WINDOW_DAYS - 1 - self._known[:, ::-1].argmax(axis=1)[:, None]
        return {
            "recent_week": week - self.level,
            "recent_4_weeks": month - self.level,
            "recent_2_months": two_months - self.level,
            "recent_week_ago": self._on_days(logs, self.targets - 7) - usual,
            "recent_4_weeks_ago": self._on_days(logs, self.targets - 28) - usual,
            "recent_2_days_ago": self._on_days(self._weekday_adjusted, self.targets - 2)
            - self.level,
            "recent_trading_day": np.take_along_axis(self._fit.cleaned, last_known, 1) - self.level,
            "recent_weekday_median": self._by_lead(nanstats.quantile(four_weeks, 0.5)) - usual,
            "recent_weekday_max": self._by_lead(np.fmax.reduce(four_weeks)) - usual,
            "recent_weekday_min": self._by_lead(np.fmin.reduce(four_weeks)) - usual,
            "recent_weekday_std": self._by_lead(nanstats.std(four_weeks)),
            "recent_weekday_lift": self._by_lead(nanstats.mean(four_weeks)) - month,
            "recent_trend": week - month,
            "recent_week_std": nanstats.std(logs[:, -7:].T)[:, None],
            "recent_4_weeks_std": nanstats.std(logs[:, -28:].T)[:, None],
        }

    def level_features(self) -> dict[str, Floats]:
        """Decaying means over days to a year. The short ones shrink toward 0 if days are few."""
        departures = self._fit.cleaned - self.level
        fading = 0.5 ** (self._leads / np.float32(7))  # halves with each week ahead
        short = self._decaying_mean(departures, half_life_days=3, prior_weight=1)
        medium = self._decaying_mean(departures, half_life_days=10, prior_weight=1)

        residuals = _by_week(self._fit.residuals)
        weights = _by_week(self._weights)
        lately = weighted_mean(
            residuals, weights * _weekly_decay(half_life_weeks=4), prior_weight=2, axis=1
        )
        # A two-week rhythm shows as residuals whose sign alternates from week to week.
        past_signs = np.where(np.arange(WEEKS) % 2, np.float32(-1), np.float32(1))[:, None]
        coming_signs = np.where(self._leads // 7 % 2, -1, 1)
        fortnight = weighted_mean(
            residuals * past_signs,
            weights * _weekly_decay(half_life_weeks=13),
            prior_weight=2,
            axis=1,
        )
        return {
            "level_days": short * fading,
            "level_weeks": medium,
            "level_weeks_fading": medium * fading,
            "level_quarter": self._decaying_mean(departures, half_life_days=90),
            "level_year": self._decaying_mean(departures, half_life_days=365),
            "level_weekday_lately": self._by_lead(lately),
            "level_fortnight": self._by_lead(fortnight) * coming_signs,
        }

    def profile_features(self) -> dict[str, Floats]:
        """The series' size, noise and weekday profile, and how much history lies behind them."""
        fit = self._fit
        weights = _by_week(self._weights) * _weekly_decay(WEEKDAY_HALF_LIFE_WEEKS)
        weekday_days = self._by_lead(weights.sum(axis=1))  # weighted counts of known days
        recent_days = (self._weights * _decay(LEVEL_HALF_LIFE_DAYS)).sum(axis=1, keepdims=True)
        excess = _by_week(np.abs(fit.residuals) - fit.noise)
        extra_noise = weighted_mean(excess, weights, prior_weight=4, axis=1)
        skew = weighted_mean(_by_week(np.sign(fit.residuals)), weights, prior_weight=4, axis=1)
        weekend = self._days.calendar.is_weekend(self._origins + np.arange(7))
        return {
            "level_weekday": self.weekday_effect,
            "level_weekday_unsure": self.weekday_effect / (1 + weekday_days),
            "level_weekday_skew": self._by_lead(skew) * fit.noise,
            "site_size": np.log(self.scale),
            "site_plain_mean": self._plain_mean / self.scale,
            "site_zeros": self._zero_share,
            "site_noise": fit.noise,
            "site_weekday_noise": fit.noise + self._by_lead(extra_noise),
            "site_weekend": weighted_mean(fit.profile, weekend)[:, None],
            "site_weekday_doubt": 1 / (1 + weekday_days),
            "site_doubt": 1 / (1 + recent_days),
        }

    def holiday_features(self) -> dict[str, Floats]:
        """Two features for holidays and two for their eves, which are 0 on other days.

        `like` is the profile of the day's equivalent weekday, less that of its real weekday.
        `own` is what the series has done on such days in the past, beyond that.
        """
        days = self._days
        profile = self._fit.profile
        equivalents = self._equivalent_weekdays(self.targets)
        gap = np.take_along_axis(profile, equivalents, 1) - self.weekday_effect
        past_gap = np.take_along_axis(profile, self._past_equivalents, 1) - _over_window(profile)
        unexplained = self._fit.residuals - _EQUIVALENT_WEEKDAY_SHARE * past_gap
        features = {}
        for name, in_past, applies in (
            ("day", self._holiday, days.at(days.holiday, self.targets)),
            ("eve", self._eve, days.at(days.eve, self.targets)),
        ):
            own = weighted_mean(unexplained, in_past, prior_weight=3)[:, None]
            features[f"holiday_{name}_like"] = _zero_unless(applies, gap)
            features[f"holiday_{name}_own"] = _zero_unless(applies, own)
        return features

    def year_features(self) -> dict[str, Floats]:
        """The season a year ago, and how far the comparable days then stood out from it."""
        days = self._days
        targets = self.targets
        fit = self._fit
        season = self._on_days(self._smoothed_season(), targets - YEAR_DAYS)
        # `level` as it was a year before the origin.
        lead_up = slice(WINDOW_DAYS - YEAR_DAYS)
        lead_up_weights = self._weights[:, lead_up] * _decay(LEVEL_HALF_LIFE_DAYS)[YEAR_DAYS:]
        lead_up_weights *= self._current[:, YEAR_DAYS:]
        level_then = weighted_mean(fit.cleaned[:, lead_up], lead_up_weights)[:, None]

        # The more the level varies over a year, the likelier that last year's change will recur.
        year_weights = self._weights * _decay(half_life_days=365)
        year_mean = weighted_mean(fit.cleaned, year_weights)[:, None]
        variance = weighted_mean((fit.drift - year_mean) ** 2, year_weights)[:, None]
        seasonality = variance / (variance + _UNSEASONAL_DRIFT**2 + fit.noise**2 / 4)

        holiday_or_eve = days.holiday | days.eve
        is_special = days.at(holiday_or_eve, targets)

        def above_season(past_days: Ints) -> Floats:
            """Missing if only one of the past day and the target is a holiday or an eve."""
            departure = self._on_days(self._weekday_adjusted, past_days) - season
            same_type = days.at(holiday_or_eve, past_days) == is_special
            return np.where(same_type, departure, nanstats.MISSING)

        # Weekends and weekdays have seasons of their own.
        weeks_around = targets - YEAR_DAYS + 7 * np.arange(-3, 4)[:, None, None]
        ordinary = np.where(self._holiday | self._eve, nanstats.MISSING, fit.residuals)
        same_weekday = np.stack([self._on_days(ordinary, week) for week in weeks_around])
        comparable_day = above_season(days.at(days.year_before, targets))
        return {
            "year_52_weeks_ago": self._on_days(self._logs, targets - YEAR_DAYS) - self._usual,
            "year_season": season - year_mean,
            "year_lead_up": level_then - year_mean,
            "year_season_course": seasonality * (season - level_then),
            "year_season_weekday": weighted_mean(same_weekday, prior_weight=2, axis=0),
            "year_like_day": _zero_unless(~is_special, comparable_day),
            "year_like_holiday": _zero_unless(is_special, comparable_day),
            "year_same_date": above_season(days.at(days.same_date_before, targets)),
        }

    def _follow_steps(self, ordinary: Bools) -> Floats:
        """Refit the views whose level has changed for good, and say which days are still current.

        The result is (view, day): 1 since the change, and nearly 0 before one that is certain.
        """
        fit = self._fit
        steps = find_steps(self._logs - _over_window(fit.profile), ordinary, fit.noise)
        changed = steps.belief[:, 0] > 0
        if changed.any():
            shift = (steps.size * steps.belief * steps.after)[changed]
            refit = _decompose(self._logs[changed] - shift, self._weights[changed])
            refit = refit._replace(drift=refit.drift + shift, cleaned=refit.cleaned + shift)
            for whole, part in zip(fit, refit, strict=True):
                whole[changed] = part
        return np.where(steps.after, np.float32(1), np.maximum(1 - steps.belief, _OUTDATED_WEIGHT))

    def _smoothed_season(self) -> Floats:
        """The smoothed level on the window's first days, (view, `_SEASON_DAYS`)."""
        sums, weights = (
            convolve1d(values[:, :_SEASON_DAYS], _SEASON_KERNEL, mode="constant")
            for values in (self._fit.cleaned * self._weights, self._weights)
        )
        return nanstats.divide(sums, np.where(weights > _SEASON_MIN_WEIGHT, weights, np.float32(0)))

    def _equivalent_weekdays(self, days: Ints) -> Ints:
        """`DayTable.equivalent_weekday` of (view, n) days, as positions on the weekday axis."""
        equivalents: Ints = self._days.at(self._days.equivalent_weekday, days)
        return (equivalents - weekday(self._origins)) % 7

    def _decaying_mean(
        self, values: Floats, half_life_days: float, prior_weight: float = 0
    ) -> Floats:
        """A faster `weighted_mean`, from (view, day) to (view, 1), if no value is missing."""
        decay = _decay(half_life_days)
        sums = (values * self._level_weights) @ decay
        weights = self._level_weights @ decay
        return np.asarray(sums / (weights + np.float32(prior_weight)))[:, None]

    def _on_days(self, values: Floats, days: Ints) -> Floats:
        """Look up (view, lead) days in (view, day) values. Missing for a day outside them."""
        positions = days - self._origins + WINDOW_DAYS
        found = np.take_along_axis(values, np.clip(positions, 0, values.shape[1] - 1), 1)
        return np.where((positions >= 0) & (positions < values.shape[1]), found, nanstats.MISSING)

    def _by_lead(self, by_weekday: Floats) -> Floats:
        """From (view, weekday) to (view, lead)."""
        return by_weekday[:, self._leads % 7]


def _decompose(logs: Floats, weights: Floats) -> _Decomposition:
    """Fit the drift and the profile in turn, clipping outliers after each round.

    `logs` and `weights` are (view, day). The work is done on (view, week, weekday).
    """
    values = _by_week(nanstats.zero_filled(logs))
    weights = _by_week(weights)
    drift_weights = convolve1d(weights.sum(axis=2), _DRIFT_KERNEL, mode="constant")
    drift_weights = drift_weights + np.float32(1e-9)  # avoids 0 / 0 in a long closure
    profile_weights = weights * _weekly_decay(WEEKDAY_HALF_LIFE_WEEKS)
    # Scaled to a maximum of 1, so that a long closure does not shrink the profile to nothing.
    profile_weights /= profile_weights.max(axis=(1, 2), keepdims=True)
    weekday_weights = profile_weights.sum(axis=1)

    clipped = values
    profile = np.zeros_like(values[:, :1])
    for _ in range(_FIT_ROUNDS):
        week_sums = ((clipped - profile) * weights).sum(axis=2)
        drift = (convolve1d(week_sums, _DRIFT_KERNEL, mode="constant") / drift_weights)[..., None]
        weekday_sums = ((clipped - drift) * profile_weights).sum(axis=1)
        profile = (weekday_sums / (weekday_weights + _PROFILE_PRIOR_WEIGHT))[:, None]
        residuals = values - drift - profile
        noise = (np.abs(residuals) * profile_weights).sum(axis=(1, 2)) / weekday_weights.sum(axis=1)
        limit = _OUTLIER_LIMIT * noise[:, None, None]
        clipped = drift + profile + np.clip(residuals, -limit, limit)

    residuals = np.clip(residuals, -2 * limit, 2 * limit).reshape(-1, WINDOW_DAYS)
    return _Decomposition(
        profile=profile[:, 0],
        drift=drift.repeat(7).reshape(-1, WINDOW_DAYS),
        residuals=np.where(np.isnan(logs), nanstats.MISSING, residuals),
        noise=noise[:, None],
        cleaned=(clipped - profile).reshape(-1, WINDOW_DAYS),
    )


def _decay(half_life_days: float) -> Floats:
    """Exponential weights, (day,), which are 1 on the newest day."""
    return np.asarray(0.5 ** (_AGE_DAYS / half_life_days), np.float32)


def _weekly_decay(half_life_weeks: float) -> Floats:
    """Exponential weights, (week, 1), which are 1 in the newest week."""
    return _decay(7 * half_life_weeks)[6::7, None]


def _by_week(values: Floats) -> Floats:
    """From (view, day) to (view, week, weekday)."""
    return values.reshape(-1, WEEKS, 7)


def _over_window(by_weekday: Floats) -> Floats:
    """From (view, weekday) to (view, day)."""
    return np.tile(by_weekday, WEEKS)


def _zero_unless(condition: Bools, values: Floats) -> Floats:
    """0 where the condition is false. Unlike with `np.where`, a missing value stays missing."""
    return values * condition
