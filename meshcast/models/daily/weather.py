"""The effect of the weather on a day, learnt from the daily model's errors on past days.

It has two uses. Weather that was unusual for its season is taken out of the history, so that a
sunny fortnight does not pass for a new level. And a weather forecast moves its day. The model is
trained without either, so its ranges are not narrowed by weather that was known only afterwards.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.ndimage import convolve1d

from meshcast.arrays import Floats
from meshcast.clock import DAY
from meshcast.features.core import nanstats
from meshcast.features.daily.series import Series, weighted_mean
from meshcast.features.daily.table import DailyFeatureTable
from meshcast.features.panel.weather import Weather
from meshcast.models.common import ridge
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import WEATHER

_VARIABLES = ("temperature", "precipitation", "cloud", "wind")
_DAYTIME = np.arange(9, 22)  # the wall-clock hours whose weather stands for a day
_FEWEST_HOURS = 2  # of those; forecasts for a week ahead come only every six hours
_LEARNT_DAYS = 730
_LATE_DAYS = 2  # observations arrive within this time
_FEWEST_DAYS_FOR_NORMALS = 300  # with fewer, a yearly wave cannot be told from a spell of weather
_REMOVED_SHARE = 0.7  # of past weather's effect; the rest is doubt, and weather that persists
_DAYS_AT_ONCE = 31  # bounds the memory that a large grid takes
_RECENT_DAYS = 28  # a day's weather counts by its difference from these, which the level reflects
# About one standard deviation of each difference: °C, √(mm an hour), percent and m/s.
_UNITS = np.array([3, 0.25, 25, 1.5], np.float32)
_MOST_UNITS = 3
# A warm day may help in a cold season and hurt in a hot one, so warmth has a second coefficient,
# which is multiplied by the season: the recent temperature, less the first and over the second.
_MILD_CELSIUS = 12
_SEASON_CELSIUS = 8
# Ridge penalties, in days: of all series together toward 0, and of each series toward those.
_SHARED_PRIOR_DAYS = 40
_OWN_PRIOR_DAYS = 60
_MOST_ERROR = 0.7  # on the log scale; a larger error has another cause than the weather
# The effect fades as a Gaussian of the lead: 0.9 at three days and 0.5 at seven. This is an
# assumption about the skill of weather forecasts, and was not measured.
_HALF_SKILL_DAYS = 7


class WeatherEffect:
    """Each series' response to a day's weather, and each site's normal weather by season."""

    def __init__(
        self,
        workspace: WorkspaceDir,
        series: Series,
        table: DailyFeatureTable,
        errors: Floats,
        issued: pd.Timestamp,
    ) -> None:
        """`errors` are those of the training `table` of `series`, (row,). It is now `issued`."""
        self._workspace = workspace
        self._keys = pd.MultiIndex.from_frame(series.keys)
        self._sites = pd.Index(series.keys["site"].unique())
        self._positions = workspace.site_positions().reindex(self._sites)
        self._first = max(series.first, series.end - _LEARNT_DAYS) - _RECENT_DAYS
        days = range(self._first, series.end)
        self._past = self._weather(days, issued)  # (site, day, variable)
        self._normals = _fit_normals(self._past, days)
        self._coefficients = self._fit(series, table, errors)

    def apply(self, series: Series, days: range, issued: pd.Timestamp) -> tuple[Series, Floats]:
        """The series as in more normal weather, and the (series, day) effect on the coming `days`.

        The effect is on the log scale. A series that is newer than the model gets none.
        """
        effect = np.zeros((len(series), len(days)), np.float32)
        # The last days of the past are read again, since their observations may have come since.
        settled = self._past[:, :-_LATE_DAYS]
        newer = self._weather(range(self._first + settled.shape[1], days.stop), issued)
        values = np.concatenate([settled, newer], axis=1)
        normal = _seasons(range(self._first, days.stop)) @ self._normals
        known = series.end - self._first
        recently = slice(known - _RECENT_DAYS, known)
        recent = weighted_mean(values[:, recently], axis=1)[:, None]
        # What remains in the level is the season's weather, and the rest of the recent anomaly.
        anomaly = weighted_mean((values - normal)[:, recently], axis=1)[:, None]
        expected = normal[:, -len(days) :] + (1 - _REMOVED_SHARE) * nanstats.zero_filled(anomaly)
        coming = _terms(values[:, -len(days) :], nanstats.first_known(expected, recent))
        past = _terms(values[:, :known], normal[:, :known])[:, _RECENT_DAYS:]

        trained = self._keys.get_indexer(pd.MultiIndex.from_frame(series.keys))
        site_of = self._sites.get_indexer(pd.Index(series.keys["site"]))
        amounts = series.amounts.copy()
        for row in np.flatnonzero(trained >= 0):
            coefficients = self._coefficients[trained[row]]
            effect[row] = coming[site_of[row]] @ coefficients
            removed = _REMOVED_SHARE * past[site_of[row]] @ coefficients
            amounts[row, -len(removed) :] *= np.exp(-removed)
        return replace(series, amounts=amounts), effect * self._skill(days, issued)

    def _skill(self, days: range, issued: pd.Timestamp) -> Floats:
        clock = self._workspace.clock
        today = clock.wall(np.array([clock.minute(issued) // 60]))[0] // 24
        return np.asarray(0.5 ** (((np.array(days) - today) / _HALF_SKILL_DAYS) ** 2), np.float32)

    def _fit(self, series: Series, table: DailyFeatureTable, errors: Floats) -> Floats:
        """The coefficients, (series, term)."""
        terms = _terms(self._past, _trailing_mean(self._past))
        rows = np.unique(table.series_day_id, return_index=True)[1]
        rows = rows[table.day[rows] >= self._first + _RECENT_DAYS]
        day = table.day[rows] - self._first
        site_of = self._sites.get_indexer(pd.Index(series.keys["site"]))
        errors = np.clip(errors[rows], -_MOST_ERROR, _MOST_ERROR)
        groups = table.series[rows]
        design = terms[site_of[groups], day]
        sums = ridge.sums_by_group(groups, len(series), design, errors, np.ones(len(rows)))
        ones = np.ones(design.shape[1])
        # The sites of a chain share each day's weather, so its prior is in days, and not in rows.
        rows_per_day = max(1, len(rows) / max(1, len(np.unique(day))))
        shared = ridge.solve(sums.sum(axis=0), _SHARED_PRIOR_DAYS * rows_per_day * ones)
        sums[..., -1] -= sums[..., :-1] @ shared
        return shared + ridge.solve(sums, _OWN_PRIOR_DAYS * ones)

    def _weather(self, days: range, issued: pd.Timestamp) -> Floats:
        """(site, day, variable): daytime means, from the newest values that `issued` knew."""
        workspace = self._workspace
        clock = workspace.clock
        known_at = np.array(clock.minute(issued))
        values = np.full((len(self._sites), len(days), len(_VARIABLES)), nanstats.MISSING)
        for start in range(0, len(days), _DAYS_AT_ONCE):
            part = days[start : start + _DAYS_AT_ONCE]
            midnight = pd.Timestamp(part.start, unit="D", tz="UTC")
            weather = Weather(clock, self._positions, workspace.settings.delays, lookback_hours=0)
            weather.add(
                workspace.history.read(WEATHER, midnight - DAY, midnight + (len(part) + 1) * DAY)
            )
            noons = 24 * np.array(part) + 12
            offsets = clock.wall(noons) - noons  # of the time zone, in hours
            hours = 24 * np.array(part) + _DAYTIME[:, None] - offsets  # (hour, day)
            for column, name in enumerate(_VARIABLES):
                found = weather.at(name, hours, known_at)  # (hour, day, site)
                means = np.where(
                    nanstats.count(found) >= _FEWEST_HOURS, nanstats.mean(found), nanstats.MISSING
                )
                values[:, start : start + len(part), column] = means.T
        rain = _VARIABLES.index("precipitation")
        values[..., rain] = np.sqrt(np.maximum(values[..., rain], 0))
        return values


def _seasons(days: range) -> Floats:
    """(day, 3): a constant, and the sine and cosine of the year."""
    angles = 2 * np.pi * np.array(days) / 365.25
    return np.column_stack([np.ones(len(days)), np.sin(angles), np.cos(angles)])


def _fit_normals(values: Floats, days: range) -> Floats:
    """(site, 3, variable): the weights of `_seasons`. Missing where too few days are known."""
    seasons = _seasons(days)
    known = ~np.isnan(values)
    products = np.einsum("sdv,di,dj->svij", known, seasons, seasons, optimize=True)
    sums = np.einsum("sdv,di->svi", nanstats.zero_filled(values), seasons, optimize=True)
    weights = np.linalg.solve(products + 1e-6 * np.eye(3), sums[..., None])[..., 0]
    weights[known.sum(axis=1) < _FEWEST_DAYS_FOR_NORMALS] = np.nan
    return np.asarray(weights.swapaxes(1, 2))


def _trailing_mean(values: Floats) -> Floats:
    """The mean of the `_RECENT_DAYS` before each day. Both are (site, day, variable)."""
    kernel = np.r_[np.zeros(_RECENT_DAYS + 1), np.ones(_RECENT_DAYS)]
    sums, counts = (
        convolve1d(part, kernel, axis=1, mode="constant")
        for part in (nanstats.zero_filled(values), (~np.isnan(values)).astype(np.float32))
    )
    return nanstats.divide(sums, counts)


def _terms(values: Floats, reference: Floats) -> Floats:
    """(site, day, term): the regression's inputs, which are 0 where the weather is unknown."""
    differences = np.clip((values - reference) / _UNITS, -_MOST_UNITS, _MOST_UNITS)
    season = np.clip((reference[..., :1] - _MILD_CELSIUS) / _SEASON_CELSIUS, -2, 2)
    return nanstats.zero_filled(np.concatenate([differences, differences[..., :1] * season], -1))
