"""What a series' past says of the days after an origin.

A view is one series seen from one origin. Features are shaped (view, lead) or (view, 1), and most
are departures: logarithms of a ratio to the usual level of the day that is forecast.
"""

import numpy as np
from scipy.ndimage import convolve1d

from meshcast.arrays import Floats, Ints
from meshcast.features.calendar import weekday
from meshcast.features.core import nanstats
from meshcast.features.daily.calendar import YEAR_DAYS, DayTable
from meshcast.features.daily.series import Series, mean_of, offset_of

WEEKS = 60  # a year, and the two months that led up to this time last year
WINDOW = 7 * WEEKS
LEVEL_HALF_LIFE_DAYS, WEEKDAY_HALF_LIFE_WEEKS = 28, 20
_HOLIDAY_WEIGHT = 0.02  # in the usual level; not 0, as a site may trade on no other days
_OUTLIER = 1.8  # mean absolute departures
_ACCIDENT = 0.15  # how far a level drifts without any season
_AGES = np.arange(WINDOW, dtype=np.float32)[::-1]
_NEARBY_WEEKS = np.array([1, 2, 3, 4, 3, 2, 1], np.float32)


def _decay(half_life_days: float) -> Floats:
    return np.asarray(0.5 ** (_AGES / half_life_days), np.float32)


class Views:
    """Each view needs at least one known day in the `WINDOW` before its origin."""

    def __init__(
        self, series: Series, table: DayTable, rows: Ints, origins: Ints, leads: int
    ) -> None:
        self._table, self._origins, self._leads = table, origins[:, None], np.arange(leads)
        self.targets = self._origins + self._leads
        past = self._origins + np.arange(-WINDOW, 0)
        amounts = series.at(rows, past)
        size = mean_of(amounts, _decay(60))[:, None]
        self.offset = offset_of(amounts, _decay(60))
        self._zeros = mean_of((amounts == 0) + 0 * amounts, _decay(60))[:, None]
        self._plain_mean = (size + mean_of(amounts, _decay(14))[:, None]) / 2
        self._scale = size + self.offset
        self._logs = np.log((amounts + self.offset) / self._scale)
        self._known = ~np.isnan(amounts)
        self._holiday, self._eve = table.at(table.holiday, past), table.at(table.eve, past)
        self._weights = self._known * np.where(
            self._holiday | self._eve, np.float32(_HOLIDAY_WEIGHT), np.float32(1)
        )
        self._past_like = (table.at(table.acts_like, past) - weekday(self._origins)) % 7
        self._decompose()
        self.level = self._mean(self._flat, LEVEL_HALF_LIFE_DAYS)
        self._usual = self.level + self._ahead(self._profile)

    @property
    def scale(self) -> Floats:
        """The usual amount plus the offset: what a departure of 0 stands for."""
        return self._scale * np.exp(self._usual)

    @property
    def weekday_effect(self) -> Floats:
        return self._ahead(self._profile)

    def recent(self) -> dict[str, Floats]:
        logs, usual = self._logs, self._usual
        week, month, two_months = (mean_of(logs[:, -n:])[:, None] for n in (7, 28, 61))
        same = self._by_week(logs)[:, -4:].swapaxes(0, 1)
        newest = WINDOW - 1 - self._known[:, ::-1].argmax(axis=1)[:, None]
        same_mean = self._ahead(nanstats.mean(same))
        return {
            "recent_week": week - self.level,
            "recent_4_weeks": month - self.level,
            "recent_2_months": two_months - self.level,
            "recent_week_ago": self._on(logs, self.targets - 7) - usual,
            "recent_4_weeks_ago": self._on(logs, self.targets - 28) - usual,
            "recent_2_days_ago": self._on(self._adjusted, self.targets - 2) - self.level,
            "recent_trading_day": np.take_along_axis(self._flat, newest, 1) - self.level,
            "recent_weekday_median": self._ahead(nanstats.quantile(same, 0.5)) - usual,
            "recent_weekday_max": self._ahead(np.fmax.reduce(same)) - usual,
            "recent_weekday_min": self._ahead(np.fmin.reduce(same)) - usual,
            "recent_weekday_std": self._ahead(nanstats.std(same)),
            "recent_weekday_lift": same_mean - month,
            "recent_trend": week - month,
            "recent_week_std": nanstats.std(logs[:, -7:].T)[:, None],
            "recent_4_weeks_std": nanstats.std(logs[:, -28:].T)[:, None],
        }

    def levels(self) -> dict[str, Floats]:
        """Means over shorter and longer pasts, each drawn toward the usual when days are few."""
        flat, fading = self._flat - self.level, 0.5 ** (self._leads / np.float32(7))
        short, medium = self._mean(flat, 3, doubt=1), self._mean(flat, 10, doubt=1)
        own_weeks, weights = self._by_week(self._residuals), self._by_week(self._weights)
        alternate = np.where(np.arange(WEEKS) % 2, np.float32(-1), np.float32(1))[:, None]
        fortnight = mean_of(own_weeks * alternate, weights * self._weekly_decay(13), 2, axis=1)
        lately = mean_of(own_weeks, weights * self._weekly_decay(4), 2, axis=1)
        return {
            "level_days": short * fading,
            "level_weeks": medium,
            "level_weeks_fading": medium * fading,
            "level_quarter": self._mean(flat, 90),
            "level_year": self._mean(flat, 365),
            "level_weekday_lately": self._ahead(lately),
            "level_fortnight": self._ahead(fortnight) * np.where(self._leads // 7 % 2, -1, 1),
        }

    def character(self) -> dict[str, Floats]:
        """What kind of series this is, and how much is known of this weekday."""
        weights = self._by_week(self._weights) * self._weekly_decay(WEEKDAY_HALF_LIFE_WEEKS)
        evidence = self._ahead(weights.sum(axis=1))
        misses = self._by_week(np.abs(self._residuals) - self._noise)
        skew = mean_of(self._by_week(np.sign(self._residuals)), weights, 4, axis=1)
        weekend = self._table.calendar.is_weekend(self._origins + np.arange(7))
        return {
            "level_weekday": self.weekday_effect,
            "level_weekday_unsure": self.weekday_effect / (1 + evidence),
            "level_weekday_skew": self._ahead(skew) * self._noise,
            "site_size": np.log(self.scale),
            "site_plain_mean": self._plain_mean / self.scale,
            "site_zeros": self._zeros,
            "site_noise": self._noise,
            "site_weekday_noise": self._noise + self._ahead(mean_of(misses, weights, 4, axis=1)),
            "site_weekend": mean_of(self._profile, weekend)[:, None],
            "site_weekday_doubt": 1 / (1 + evidence),
            "site_doubt": 1 / (1 + (self._weights * _decay(28)).sum(axis=1, keepdims=True)),
        }

    def holidays(self) -> dict[str, Floats]:
        """How the weekday that a holiday is like differs, and what this series did beyond that."""
        table = self._table
        like = (table.at(table.acts_like, self.targets) - weekday(self._origins)) % 7
        gap = np.take_along_axis(self._profile, like, 1) - self.weekday_effect
        past_gap = np.take_along_axis(self._profile, self._past_like, 1) - self._tiled(
            self._profile
        )
        beyond, features = self._residuals - np.float32(0.7) * past_gap, {}
        for name, past, ahead in (
            ("day", self._holiday, table.at(table.holiday, self.targets)),
            ("eve", self._eve, table.at(table.eve, self.targets)),
        ):
            features[f"holiday_{name}_like"] = gap * ahead
            features[f"holiday_{name}_own"] = mean_of(beyond, past, 3)[:, None] * ahead
        return features

    def last_year(self) -> dict[str, Floats]:
        table, targets = self._table, self.targets
        like, same_date = (
            table.at(table.year_before, targets),
            table.at(table.same_date_before, targets),
        )
        special = table.holiday | table.eve
        ahead = table.at(special, targets)
        lead_up = slice(WINDOW - YEAR_DAYS)
        weights = self._weights[:, lead_up] * _decay(LEVEL_HALF_LIFE_DAYS)[YEAR_DAYS:]
        then = mean_of(self._flat[:, lead_up], weights)[:, None]
        smooth = np.exp(-0.5 * (np.arange(-12, 13, dtype=np.float32) / 5) ** 2)
        sums, counts = (
            convolve1d(values[:, :200], smooth, mode="constant")
            for values in (self._flat * self._weights, self._weights)
        )
        season = self._on(nanstats.divide(sums, counts * (counts > 2)), targets - YEAR_DAYS)

        # Where sales swing far over a year, last year's course is a season and no accident.
        year = self._mean(self._flat, 365)
        swing = self._mean((self._drift - year) ** 2, 365)
        trust = swing / (swing + _ACCIDENT**2 + self._noise**2 / 4)

        def peak(days: Ints) -> Floats:
            found = self._on(self._adjusted, days) - season
            return np.where(table.at(special, days) == ahead, found, nanstats.MISSING)

        return {
            "year_52_weeks_ago": self._on(self._logs, targets - YEAR_DAYS) - self._usual,
            "year_season": season - year,
            "year_lead_up": then - year,
            "year_season_course": trust * (season - then),
            "year_like_day": peak(like) * ~ahead,
            "year_like_holiday": peak(like) * ahead,
            "year_same_date": peak(same_date),
        }

    def _decompose(self) -> None:
        """Logs as a drifting level plus a weekday profile. Outliers are reined in on the way."""
        logs, weights = (
            self._by_week(nanstats.zero_filled(self._logs)),
            self._by_week(self._weights),
        )
        decayed = weights * self._weekly_decay(WEEKDAY_HALF_LIFE_WEEKS)
        around = convolve1d(weights.sum(axis=2), _NEARBY_WEEKS, mode="constant") + np.float32(1e-9)
        # Scaled to the newest known day, so that a long closure does not fade the profile away.
        decayed /= decayed.max(axis=(1, 2), keepdims=True)
        evidence, tamed, profile = decayed.sum(axis=1), logs, np.zeros_like(logs[:, :1])
        for _ in range(3):
            sums = ((tamed - profile) * weights).sum(axis=2)
            drift = (convolve1d(sums, _NEARBY_WEEKS, mode="constant") / around)[..., None]
            profile = (((tamed - drift) * decayed).sum(axis=1) / (evidence + 0.3))[:, None]
            left = logs - drift - profile
            noise = (np.abs(left) * decayed).sum(axis=(1, 2)) / evidence.sum(axis=1)
            reach = _OUTLIER * noise[:, None, None]
            tamed = drift + profile + np.clip(left, -reach, reach)
        self._profile, self._noise = profile[:, 0], noise[:, None]
        self._drift = drift.repeat(7).reshape(-1, WINDOW)
        self._adjusted = self._logs - self._tiled(self._profile)
        self._flat = (tamed - profile).reshape(-1, WINDOW)
        self._residuals = np.where(
            self._known, np.clip(left, -2 * reach, 2 * reach).reshape(-1, WINDOW), nanstats.MISSING
        )

    def _mean(self, values: Floats, half_life_days: float, doubt: float = 0) -> Floats:
        """Of values that are never missing; those of unknown days have no weight."""
        decay = _decay(half_life_days)
        sums, counts = (values * self._weights) @ decay, self._weights @ decay
        return np.asarray(sums / (counts + np.float32(doubt)))[:, None]

    def _on(self, values: Floats, days: Ints) -> Floats:
        """A past value for each lead; missing if that day was not before the origin."""
        places = days - self._origins + WINDOW
        found = np.take_along_axis(values, np.clip(places, 0, values.shape[1] - 1), 1)
        return np.where((places >= 0) & (places < values.shape[1]), found, nanstats.MISSING)

    def _ahead(self, by_weekday: Floats) -> Floats:
        """From (view, 7), which starts at the origin's weekday, to (view, lead)."""
        return by_weekday[:, self._leads % 7]

    @staticmethod
    def _tiled(by_weekday: Floats) -> Floats:
        return np.tile(by_weekday, WEEKS)

    @staticmethod
    def _by_week(values: Floats) -> Floats:
        return values.reshape(-1, WEEKS, 7)

    @staticmethod
    def _weekly_decay(half_life_weeks: float) -> Floats:
        return _decay(7 * half_life_weeks)[6::7, None]
