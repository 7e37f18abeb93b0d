"""The effect of forecast weather on a day, learnt from the daily model's errors on past days.

It is added after the model, so a day without a weather forecast is planned as if there were no
weather feed, and its range is not narrowed by weather that was known only afterwards.
"""

import numpy as np
import pandas as pd
from scipy.ndimage import convolve1d

from meshcast.arrays import Floats, Ints
from meshcast.clock import DAY
from meshcast.features.core import nanstats
from meshcast.features.daily.series import weighted_mean
from meshcast.features.daily.table import DailyFeatureTable
from meshcast.features.panel.weather import Weather
from meshcast.models.common import ridge
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import WEATHER

_VARIABLES = ("temperature", "precipitation", "cloud", "wind")
_DAYTIME = np.arange(9, 22)  # the wall-clock hours whose weather stands for a day
_FEWEST_HOURS = 2  # of those; forecasts for a week ahead come only every six hours
_LEARNT_DAYS = 730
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
    """Each series' response to a day's weather. It is fitted when a forecast first needs it."""

    def __init__(
        self, workspace: WorkspaceDir, keys: pd.DataFrame, table: DailyFeatureTable, errors: Floats
    ) -> None:
        """`errors` are those of the training `table`, (row,), whose series are the `keys`."""
        self._workspace = workspace
        self._keys = keys
        self._table = table
        self._errors = errors
        self._coefficients: Floats | None = None  # (series + 1, term): the last row is shared

    def on(self, keys: pd.DataFrame, days: range, issued: pd.Timestamp) -> Floats:
        """(series, day): the effect on the log scale, by the weather known at `issued`."""
        extent = self._workspace.history.extent(WEATHER)
        if extent is not None and "issued" in extent.filled:
            sites, site_of = _sites(keys)
            values = self._weather(sites, range(days.start - _RECENT_DAYS, days.stop), issued)
            coming = values[:, _RECENT_DAYS:]
            if not np.isnan(coming).all():
                recent = weighted_mean(values[:, :_RECENT_DAYS], axis=1)[:, None]
                terms = _terms(coming, recent)[site_of]
                if self._coefficients is None:
                    self._coefficients = self._fit(issued)
                rows = pd.MultiIndex.from_frame(self._keys).get_indexer(
                    pd.MultiIndex.from_frame(keys)
                )
                effect = np.einsum("sdt,st->sd", terms, self._coefficients[rows])
                return np.asarray(effect * self._skill(days, issued), np.float32)
        return np.zeros((len(keys), len(days)), np.float32)

    def _skill(self, days: range, issued: pd.Timestamp) -> Floats:
        clock = self._workspace.clock
        today = clock.wall(np.array([clock.minute(issued) // 60]))[0] // 24
        return np.asarray(0.5 ** (((np.array(days) - today) / _HALF_SKILL_DAYS) ** 2))

    def _fit(self, issued: pd.Timestamp) -> Floats:
        table = self._table
        end = int(table.day.max()) + 1
        first = max(int(table.day.min()), end - _LEARNT_DAYS)
        sites, site_of = _sites(self._keys)
        values = self._weather(sites, range(first - _RECENT_DAYS, end), issued)
        terms = _terms(values, _trailing_mean(values))[:, _RECENT_DAYS:]
        rows = np.unique(table.series_day_id, return_index=True)[1]
        rows = rows[table.day[rows] >= first]
        series = table.series[rows]
        day = table.day[rows] - first
        errors = np.clip(self._errors[rows], -_MOST_ERROR, _MOST_ERROR)
        design = terms[site_of[series], day]
        sums = ridge.sums_by_group(series, len(self._keys), design, errors, np.ones(len(rows)))
        ones = np.ones(design.shape[1])
        # The sites of a chain share each day's weather, so its prior is in days, and not in rows.
        rows_per_day = len(rows) / len(np.unique(day))
        shared = ridge.solve(sums.sum(axis=0), _SHARED_PRIOR_DAYS * rows_per_day * ones)
        sums[..., -1] -= sums[..., :-1] @ shared
        return np.vstack([shared + ridge.solve(sums, _OWN_PRIOR_DAYS * ones), shared])

    def _weather(self, sites: pd.Index, days: range, issued: pd.Timestamp) -> Floats:
        """(site, day, variable): daytime means, from the newest values that `issued` knew."""
        workspace = self._workspace
        clock = workspace.clock
        positions = workspace.site_positions().reindex(sites)
        known_at = np.array(clock.minute(issued))
        values = np.full((len(sites), len(days), len(_VARIABLES)), nanstats.MISSING)
        for start in range(0, len(days), _DAYS_AT_ONCE):
            part = days[start : start + _DAYS_AT_ONCE]
            midnight = pd.Timestamp(part.start, unit="D", tz="UTC")
            weather = Weather(clock, positions, workspace.settings.delays, lookback_hours=0)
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


def _sites(keys: pd.DataFrame) -> tuple[pd.Index, Ints]:
    """The distinct sites, and each series' position among them."""
    site_of, sites = pd.factorize(keys["site"])
    return pd.Index(sites), site_of


def _trailing_mean(values: Floats) -> Floats:
    """The mean of the `_RECENT_DAYS` before each day. Both are (site, day, variable)."""
    kernel = np.r_[np.zeros(_RECENT_DAYS + 1), np.ones(_RECENT_DAYS)]
    sums, counts = (
        convolve1d(part, kernel, axis=1, mode="constant")
        for part in (nanstats.zero_filled(values), (~np.isnan(values)).astype(np.float32))
    )
    return nanstats.divide(sums, counts)


def _terms(values: Floats, recent: Floats) -> Floats:
    """(site, day, term): the regression's inputs, which are 0 where the weather is unknown."""
    differences = np.clip((values - recent) / _UNITS, -_MOST_UNITS, _MOST_UNITS)
    season = np.clip((recent[..., :1] - _MILD_CELSIUS) / _SEASON_CELSIUS, -2, 2)
    return nanstats.zero_filled(np.concatenate([differences, differences[..., :1] * season], -1))
