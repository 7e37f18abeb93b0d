"""A trained daily model, with all that turns its output into the days of a plan."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints, ceil_div
from meshcast.features.calendar import Calendar, day_number
from meshcast.features.core import nanstats
from meshcast.features.daily.calendar import DayTable
from meshcast.features.daily.chain import MIN_SERIES
from meshcast.features.daily.history import WINDOW_DAYS
from meshcast.features.daily.series import Series
from meshcast.features.daily.table import DailyFeatureTable
from meshcast.models.daily.closures import chance_open, without_strays
from meshcast.models.daily.fitted import LONGEST_PLAN_DAYS, FittedDailyModel, is_about_the_date
from meshcast.models.daily.loading import delay_days, start_of_day
from meshcast.models.daily.plan import EVENT_PREFIX
from meshcast.models.daily.ranges import Amounts, Ranges
from meshcast.models.daily.weather import WeatherEffect
from meshcast.models.events.days import DayEffects
from meshcast.models.events.sites import learn_sites
from meshcast.workspace.adjustments import read_adjustments
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.events import event_rules_in_force
from meshcast.workspace.schema import SITES, WEATHER

_SERIES_AT_ONCE = 2000  # bounds the memory of the feature table
_MOST_OVER_RECORD = 1.5  # a range ends by this multiple of the best day so far, or of the forecast


@dataclass(frozen=True)
class Past:
    """What a plan may learn from."""

    series: Series  # without stray sales, and without the days that are kept out of training
    kept_out: Bools  # (series, day): those days
    rows: Ints  # (series,): each one's position among the series that this was cut from

    @classmethod
    def before(cls, workspace: WorkspaceDir, series: Series, start: int) -> "Past":
        """What had arrived of `series` when the day `start` began."""
        known, had_data = series.known_before(start - delay_days(workspace))
        usable, kept_out = trainable(workspace, known)
        has_days = np.asarray(~np.isnan(usable.amounts).all(axis=1))
        return cls(usable.only(has_days), kept_out[has_days], np.flatnonzero(had_data)[has_days])

    def has_recent_days(self) -> Bools:
        """(series,): whether it sold anything in the last year, and so can be forecast."""
        return np.asarray((self.series.amounts[:, -365:] > 0).any(axis=1))


@dataclass(frozen=True)
class Outlook:
    """The forecast of some series. Arrays are (series, day), apart from `importance`."""

    amounts: Amounts  # if the site opens
    chance_open: Floats
    features: list[str]
    importance: Floats  # (series, feature): mean absolute contributions to the logarithm
    calendar: Floats  # the part of the logarithm that is due to holidays, events and yearly dates
    weather: Floats  # the part that is due to the weather forecast


class Planner:
    """Trained on one `Past`. It forecasts from that one, or from a later one."""

    def __init__(
        self,
        workspace: WorkspaceDir,
        past: Past,
        start: int,
        end: int,
        without: Collection[str] = (),
    ) -> None:
        """It will plan from the day `start`, and never past `end`. `without` omits families."""
        series = past.series
        self._past = past
        self._sites = workspace.history.read(SITES)
        self.days = DayTable(
            Calendar(workspace.settings), series.first - WINDOW_DAYS, end + LONGEST_PLAN_DAYS
        )
        self.fitted = FittedDailyModel(
            series,
            self.days,
            event_rules_in_force(workspace),
            leads=LONGEST_PLAN_DAYS + start - series.end,
            without=without,
            yearly_dates=True,
        )
        self.ranges = Ranges.fit(self.fitted.examples, self.fitted.errors)
        self._weather = None
        if workspace.history.extent(WEATHER):
            self._weather = WeatherEffect(
                workspace,
                series,
                self.fitted.examples,
                self.fitted.errors,
                start_of_day(workspace, start),
            )
        known_hour = workspace.clock.minute(start_of_day(workspace, series.end)) // 60
        learnt = learn_sites(workspace, workspace.target(), known_hour)
        self.events = DayEffects(workspace, learnt) if learnt else None

    def suits(self, past: Past) -> bool:
        """Whether a later past has the features that the model was trained with."""
        now = past.series
        then = self._past.series
        same_chain = (len(now) >= MIN_SERIES) == (len(then) >= MIN_SERIES)
        return same_chain and now.money.keys() == then.money.keys()

    def past_misses(self) -> tuple[Floats, Floats]:
        """For the past's days, (series, day): an out-of-sample forecast over the actual, and the
        width of its range over that forecast. Each day is seen from its nearest training origin.
        """
        series = self._past.series
        table = self.fitted.examples
        by_lead = np.argsort(table.lead, kind="stable")
        nearest = np.zeros(len(table), bool)
        nearest[by_lead[np.unique(table.series_day_id[by_lead], return_index=True)[1]]] = True
        table = table.where(nearest)
        amounts = self.ranges.around(table, table.departure - self.fitted.errors[nearest])
        grids = np.full((2, *series.amounts.shape), nanstats.MISSING)
        grids[:, table.series, table.day - series.first] = (
            nanstats.divide(amounts.forecast, table.actual),
            nanstats.divide(amounts.upper - amounts.lower, amounts.forecast),
        )
        return grids[0], grids[1]

    def outlook(self, past: Past, rows: Ints, days: range, issued: pd.Timestamp) -> Outlook:
        """Forecast `rows` of the past's series. Weather and events count if known at `issued`."""
        series = past.series
        fitted = self.fitted
        history = series
        weather = np.zeros((len(series), len(days)), np.float32)
        if self._weather is not None:
            history, weather = self._weather.apply(series, days, issued)
        by_event: dict[str, Floats] = {}
        if self.events is not None:
            history, by_event = self.events.on_days(history, days, issued)
        if history is not self._past.series:
            fitted = fitted.on_history(history, LONGEST_PLAN_DAYS + days.start - series.end)
        records = np.fmax.reduce(fitted.features.series.amounts, axis=1)
        amounts = []
        importance = []
        calendar = []
        for batch in np.array_split(rows, ceil_div(len(rows), _SERIES_AT_ONCE)):
            table = fitted.features.table(batch, np.full(len(batch), series.end))
            table = table.where((table.day >= days.start) & (table.day < days.stop))
            by_weather = weather[batch].ravel()
            events = {EVENT_PREFIX + name: logs[batch].ravel() for name, logs in by_event.items()}
            departures = sum(events.values(), fitted.departures(table) + by_weather)
            ordinary = self.ranges.around(table, departures)
            amounts.append(
                [
                    fitted.with_effects(table, values).reshape(-1, len(days)).astype(np.float32)
                    for values in _believable(ordinary, records[table.series])
                ]
            )
            features, parts, by_calendar = _contributions(fitted, table, by_weather, events)
            importance.append(np.abs(parts).reshape(len(batch), len(days), -1).mean(axis=1))
            calendar.append(by_calendar.reshape(-1, len(days)))
        chances = chance_open(series, past.kept_out, self.days, np.array(days), self._sites)
        return Outlook(
            amounts=Amounts(*map(np.concatenate, zip(*amounts, strict=True))),
            chance_open=chances[rows],
            features=features,
            importance=np.concatenate(importance),
            calendar=np.concatenate(calendar),
            weather=weather[rows],
        )


def trainable(workspace: WorkspaceDir, series: Series) -> tuple[Series, Bools]:
    """The series without stray sales and days kept out of training, and (series, day) those days.

    A day is left out whole if any of its hours is, since its total is no longer an ordinary one.
    """
    kept_out = np.zeros(series.amounts.shape, bool)
    if not len(series):
        return series, kept_out
    for adjustment in read_adjustments(workspace):
        if not adjustment.train:
            first, last = map(day_number, (adjustment.first, adjustment.last))
            of_site = (series.keys["site"] == adjustment.site).to_numpy()
            kept_out[np.ix_(of_site, (series.days >= first) & (series.days <= last))] = True
    amounts = np.where(kept_out, np.float32(np.nan), without_strays(series).amounts)
    return replace(series, amounts=amounts), kept_out


def _believable(amounts: Amounts, records: Floats) -> Amounts:
    """Cut the ranges that a few tiny days have stretched far beyond any day so far."""
    limit = _MOST_OVER_RECORD * np.fmax(records, amounts.forecast)
    mean = np.minimum(amounts.mean, limit)
    deviation = np.minimum(amounts.high - amounts.mean, limit)
    return amounts._replace(
        upper=np.minimum(amounts.upper, limit), mean=mean, high=mean + deviation
    )


def _contributions(
    fitted: FittedDailyModel,
    table: DailyFeatureTable,
    by_weather: Floats,
    events: dict[str, Floats],
) -> tuple[list[str], Floats, Floats]:
    """Feature names, their contributions (row, feature), and the calendar's sum of those (row,).

    A missing value or a flag that is off contributes nothing: "not a holiday" is no reason to show.
    """
    parts = fitted.model.contributions(table)
    flags = np.array([name.startswith(("flag_", "holiday_")) for name in table.names])
    parts[np.isnan(table.matrix) | (flags & (table.matrix == 0))] = 0
    of_the_date = is_about_the_date(table.names)
    parts[:, of_the_date] *= 1 - fitted.calendar_replaced(table)[:, None]
    effects = fitted.effects(table) | events
    by_calendar = sum(effects.values(), parts @ of_the_date)
    names = [*table.names, "weekday", "weather", *effects]
    all_parts = np.column_stack([parts, table.weekday_effect, by_weather, *effects.values()])
    return names, all_parts, by_calendar
