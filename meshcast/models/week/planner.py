"""The daily planner and the shape model, trained on one past and forecasting hours together."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from meshcast.arrays import Floats, Ints, ceil_div
from meshcast.features.calendar import hour_of_week
from meshcast.features.core import nanstats
from meshcast.features.daily.events import event_flags
from meshcast.features.daily.history import WINDOW_DAYS
from meshcast.features.daily.series import gather
from meshcast.features.date_rules import dates_of
from meshcast.models.daily.plan import LIKELY_OPEN
from meshcast.models.daily.planner import Past, Planner
from meshcast.models.week.hours import PastHours, clock_hours
from meshcast.models.week.profiles import Profiles
from meshcast.models.week.shape import Days, Example, ShapeModel
from meshcast.models.week.week import LONGEST_WEEK_DAYS
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.events import event_rules_in_force
from meshcast.workspace.opening import closed_hours
from meshcast.workspace.schema import SITES

LEARNT_DAYS = 365  # of origins that the shape model is trained on
HOURLY_HISTORY_DAYS = LEARNT_DAYS + WINDOW_DAYS
_ORIGIN_STEP_DAYS = 8  # not 7, so that each weekday is seen at every lead
_SITES_PER_ORIGIN = 16  # of a larger chain, a different few each time; enough for 20 coefficients
_FEWEST_DAYS_SEEN = 14  # with hours before an origin, for it to be trained on
_SITES_AT_ONCE = 100  # bounds the memory of the profiles
_USUAL_WEEKS = 8


class WeekPlanner:
    """Trained on one `Past`. Like a `Planner`, it also forecasts from a later one."""

    def __init__(
        self, workspace: WorkspaceDir, past: Past, hours: PastHours, start: int, end: int
    ) -> None:
        """`hours` are those of `past`. `start` and `end` are as for a `Planner`."""
        self._workspace = workspace
        self._event_rules = event_rules_in_force(workspace)
        self._sites = workspace.history.read(SITES).set_index("site")
        self.daily = Planner(workspace, past, start, end)
        self._shape = ShapeModel.fit(self._examples(past, hours))

    def forecast(
        self, past: Past, hours: PastHours, rows: Ints, days: range, issued: pd.Timestamp
    ) -> pd.DataFrame:
        """A row for each of the past's `rows` and each clock hour of `days`, by site and time.

        Besides a week's columns it has, for a backtest, `four_week_mean`, `mean` and `deviation`
        of the hour's past weeks, and the daily `Outlook`'s `calendar` and `weather`.
        """
        outlook = self.daily.outlook(past, rows, days, issued)
        totals = outlook.amounts.forecast * (outlook.chance_open >= LIKELY_OPEN)
        widths = nanstats.divide(outlook.amounts.upper - outlook.amounts.lower, totals)
        widths = nanstats.zero_filled(widths)
        clock_hour, day, hour = clock_hours(self._workspace, days)
        day = day - days.start
        occurs = np.bincount(24 * day + hour, minlength=24 * len(days)).reshape(-1, 24)
        parts = []
        for batch in np.array_split(np.arange(len(rows)), ceil_div(len(rows), _SITES_AT_ONCE)):
            origin = past.series.end
            view = Days.of(
                self._profiles(past, hours, rows[batch], origin, np.array(days)),
                totals[batch],
                widths[batch],
                occurs * self._stated_open(past, rows[batch], np.array(days)),
            )
            shaped = list(self._shape.hours(view))
            if self.daily.events is not None:
                sites = past.series.keys["site"].iloc[rows[batch]]
                factors = self.daily.events.hour_factors(sites, days, issued, shaped[0], occurs)
                shaped = [values * factors for values in shaped]
            parts.append([*shaped, *_past_weeks(hours, rows[batch], origin, days)])
        names = ("forecast", "lower", "upper", "usual", "four_week_mean", "mean", "deviation")
        columns = {
            name: np.concatenate(arrays)[:, day, hour].ravel().astype(float)
            for name, arrays in zip(names, zip(*parts, strict=True), strict=True)
        }
        return pd.DataFrame(
            {
                "time": self._workspace.clock.timestamps(np.tile(clock_hour * 60, len(rows))),
                "site": past.series.keys["site"].array.take(rows.repeat(len(day))),
                "date": dates_of(np.tile(day + days.start, len(rows))),
                **columns,
                "closed": columns["forecast"] == 0,
                "calendar": outlook.calendar[:, day].ravel(),
                "weather": outlook.weather[:, day].ravel(),
            }
        )

    def _examples(self, past: Past, hours: PastHours) -> Iterator[Example]:
        """Past fortnights, with the daily model's out-of-sample forecasts as their totals."""
        series = past.series
        misses, widths = self.daily.past_misses()
        has_hours = np.asarray(~np.isnan(hours.amounts).all(axis=2))
        random = np.random.default_rng(0)
        for age_days in range(_ORIGIN_STEP_DAYS, LEARNT_DAYS, _ORIGIN_STEP_DAYS):
            origin = series.end - age_days
            column = max(origin - hours.first, 0)
            ready = has_hours[:, :column].sum(axis=1) >= _FEWEST_DAYS_SEEN
            ready &= has_hours[:, column : column + LONGEST_WEEK_DAYS].any(axis=1)
            rows = random.permutation(np.flatnonzero(ready))[:_SITES_PER_ORIGIN]
            if len(rows):
                days = origin + np.arange(LONGEST_WEEK_DAYS)
                amounts = hours.on(rows, days)
                columns = days[None] - series.first
                view = Days.of(
                    self._profiles(past, hours, rows, origin, days),
                    np.nansum(amounts, axis=2) * gather(misses, rows, columns),
                    gather(widths, rows, columns),
                    self._stated_open(past, rows, days),
                )
                yield Example(view, amounts, np.full((len(rows), 1, 1), float(age_days)))

    def _profiles(
        self, past: Past, hours: PastHours, rows: Ints, origin: int, days: Ints
    ) -> Profiles:
        window = origin + np.arange(-WINDOW_DAYS, 0)
        table = self.daily.days
        keys = past.series.keys.iloc[rows]
        events = event_flags(self._event_rules, keys, np.r_[window, days], table.calendar)
        return Profiles(hours.on(rows, window), table, origin, days, list(events.values()))

    def _stated_open(self, past: Past, rows: Ints, days: Ints) -> Floats:
        """(site, day, hour): 0 outside a site's stated opening hours, and otherwise 1."""
        closed = closed_hours(self._sites.reindex(past.series.keys["site"].iloc[rows]))
        local_hours = 24 * days[:, None] + np.arange(24) + self._workspace.settings.day_start_hour
        return (~closed.T[:, hour_of_week(local_hours)]).astype(np.float32)


def _past_weeks(hours: PastHours, rows: Ints, origin: int, days: range) -> list[Floats]:
    """Of the same weekday and hour, each (site, day, hour): the median of the last eight weeks,
    the mean of the last four, and the mean and standard deviation of the eight.
    """
    amounts = hours.on(rows, origin + np.arange(-7 * _USUAL_WEEKS, 0))
    weeks = amounts.reshape(len(rows), _USUAL_WEEKS, 7, 24).swapaxes(0, 1)
    weeks = weeks[:, :, (np.array(days) - origin) % 7]
    mean = nanstats.mean(weeks)
    # An hour that is seldom open must not add its rare sales to the usual day.
    with_zeros = np.where(np.isnan(weeks).all(axis=3, keepdims=True), weeks, np.nan_to_num(weeks))
    return [
        nanstats.zero_filled(nanstats.quantile(with_zeros, 0.5)),
        nanstats.first_known(nanstats.mean(weeks[-4:]), mean),
        mean,
        nanstats.std(weeks),
    ]
