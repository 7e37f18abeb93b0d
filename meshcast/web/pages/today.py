"""One site's whole business day: its sales so far, and the best forecast of each hour."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from meshcast.alerts.advice import shifts, with_staff
from meshcast.alerts.alert import Shift
from meshcast.alerts.planned import as_adjusted
from meshcast.i18n import Locale
from meshcast.models.daily.loading import business_day
from meshcast.models.week.hours import clock_hours
from meshcast.models.week.week import Week
from meshcast.web.charts.axes import category_axis, number_axis
from meshcast.web.charts.chart import Chart
from meshcast.web.charts.colours import BLUE, INK, LIGHT_BLUE, ORANGE
from meshcast.web.charts.series import ChartSeries
from meshcast.workspace.directory import WorkspaceDir

_FIGURES = ["forecast", "lower", "upper", "usual", "closed"]


@dataclass(frozen=True)
class Today:
    """A business day from its first hour with trade to its last. Amounts are in `target`'s unit."""

    target: str
    hours: pd.DataFrame  # by time: `actual`, and the columns of `as_adjusted`
    so_far: float  # the sales of the hours that are over
    expected: float | None  # at closing; None unless every hour to come has a forecast
    shifts: tuple[Shift, ...]  # from the hour in progress on
    next_opening: pd.Timestamp | None  # within today and tomorrow


def site_today(
    workspace: WorkspaceDir,
    newest: pd.DataFrame,
    week: Week | None,
    planned: pd.DataFrame,
) -> Today:
    """The day in which one site's `newest` forecasts were issued, before adjustments.

    An hour that has begun keeps the forecast that it had then. The next three have the newest,
    and the others have the week's.
    """
    clock = workspace.clock
    site = newest["site"].iloc[0]
    issued = newest["issued"].iloc[0]
    target = workspace.results.target
    day = business_day(workspace, issued)
    hours, days, _ = clock_hours(workspace, range(day, day + 2))
    times = clock.timestamps(hours * 60)

    def on_hours(rows: pd.DataFrame) -> pd.DataFrame:
        figures = rows[_FIGURES].astype(float).set_axis(clock.minutes(rows["time"]) // 60)
        return figures.reindex(hours).set_axis(times)

    rows = on_hours(newest).combine_first(workspace.results.hours_of_site(site, times))
    if week is not None and week.target == target:
        # The week works out its usual level differently, so the two are not drawn side by side.
        rows = rows.combine_first(on_hours(week.of_site(site).rows).drop(columns="usual"))
    rows = as_adjusted(rows.assign(time=times, site=site, closed=rows["closed"] == 1), planned)
    trades = (rows["forecast"] > 0) & ~rows["closed"]
    opening = times[trades & (times > issued)]

    rows = rows[days == day]
    not_over = clock.minutes(rows["time"]) + 60 > clock.minute(issued)
    # An hour that is over may still be on its way, so its forecast counts until a later one is in.
    to_come = rows["actual"].bfill().isna()
    is_whole = rows["forecast"][not_over].notna().all()
    staffed = with_staff(workspace, rows[not_over & (rows["forecast"] > 0)])
    shown = np.flatnonzero((rows[["forecast", "model_forecast", "actual"]] > 0).any(axis=1))
    return Today(
        target=target,
        hours=rows.iloc[shown[0] : shown[-1] + 1] if len(shown) else rows.iloc[:0],
        so_far=rows["actual"].sum(),
        expected=rows["actual"].sum() + rows["forecast"][to_come].sum() if is_whole else None,
        shifts=shifts(staffed["time"], staffed["staff"]),
        next_opening=opening[0] if len(opening) else None,
    )


def today_chart(today: Today, locale: Locale) -> Chart:
    """Each of today's hours: the actual as a bar, and the forecast with its range and the usual."""
    hours = today.hours
    has_forecast = (hours[["forecast", "model_forecast"]] > 0).any(axis=1).to_numpy()
    forecast, lower, upper, usual = (
        np.where(has_forecast, hours[name], np.nan)
        for name in ("forecast", "lower", "upper", "usual")
    )
    model = np.where(hours["adjusted"], hours["model_forecast"], np.nan)
    series = [
        ChartSeries(locale("Actual", "実績"), hours["actual"], LIGHT_BLUE, "bars"),
        ChartSeries(locale("Likely range", "予測の幅"), upper, BLUE, "whiskers", lower=lower),
        ChartSeries(locale("Usual", "通常"), usual, INK, "levels"),
        ChartSeries(locale("Before adjustment", "調整前"), model, ORANGE, "dots"),
        ChartSeries(locale("Forecast", "予測"), forecast, BLUE, "dots"),
    ]

    def amount(value: float) -> str:
        return locale.amount(value, today.target)

    # Amounts are shown as whole numbers, so the axis is kept long enough to have whole steps.
    shortest_axis = 4
    extent = np.concatenate([hours["actual"], upper, usual, model, [shortest_axis]])
    return Chart(
        series,
        [locale.clock(hour) for hour in hours.index],
        category_axis([str(hour.hour) for hour in hours.index], most_labels=24),
        number_axis(extent, label=amount),
        format_value=amount,
        height=200,
    )
