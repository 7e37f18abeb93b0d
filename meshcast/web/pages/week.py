"""The week as a roster is written from it: days by hours, with the staff that each hour needs."""

from dataclasses import dataclass
from datetime import date

import pandas as pd

from meshcast.alerts.advice import with_staff
from meshcast.alerts.states import is_silent
from meshcast.alerts.wording import rounded
from meshcast.clock import DAY, HOUR
from meshcast.features.calendar import Calendar, day_date
from meshcast.features.daily.labels import holiday_label
from meshcast.i18n import Locale
from meshcast.models.week.current import current_rows
from meshcast.models.week.week import Week
from meshcast.sources.running.health import source_credits
from meshcast.web.pages.common import site_names
from meshcast.web.pages.events import event_names_by_hour, event_texts, events_between
from meshcast.web.rendering import render_report
from meshcast.workspace.adjustments import Adjustment, read_adjustments
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import EVENTS

DAYS_IN_A_GRID = 7
_SHADES = 5  # of a cell's background, as in static/week.css


@dataclass(frozen=True)
class Cell:
    """One open hour, or one that the manager has closed. Amounts are in the target's unit."""

    forecast: float
    lower: float
    upper: float
    model_forecast: float
    staff: int | None
    closed: bool
    adjusted: bool
    note: str
    events: str  # the names of those that are on
    is_past: bool
    shade: int  # from 0 to `_SHADES` - 1, by its share of the grid's highest forecast


@dataclass(frozen=True)
class Day:
    """One column of the grid."""

    date: date
    holiday: str
    forecast: float
    model_forecast: float
    usual: float
    labour_hours: int | None
    closed: bool
    adjusted: bool
    cells: dict[int, Cell]  # by hour on the wall clock


@dataclass(frozen=True)
class WeekGrid:
    """Up to seven days of one site."""

    days: list[Day]
    hours: list[int]  # on the wall clock, from the earliest opening to the latest closing
    forecast: float
    usual: float
    labour_hours: int | None  # None if the site has no `sales_per_staff_hour`
    peak: tuple[date, int, Cell] | None  # the busiest hour
    events: list[str]  # those that apply to the site, in words


def shown_rows(workspace: WorkspaceDir, week: Week, now: pd.Timestamp) -> pd.DataFrame:
    """The week's `current_rows` at `now`, with `staff`.

    The hour in progress keeps the forecast that it had when it began. Forecasts made without POS
    do not take over, so the week's own figures stand during an outage.
    """
    results = workspace.results
    clock = workspace.clock
    site_ids = week.rows["site"].unique().tolist()
    chosen = site_ids if len(site_ids) == 1 else []
    hour_start = clock.timestamp(clock.minute(now) // 60 * 60)
    nearer = pd.concat(
        [results.read(hour_start, hour_start, chosen), results.newest(chosen)], ignore_index=True
    )
    nearer = nearer[~is_silent(nearer)] if len(nearer) else nearer
    rows = current_rows(workspace, week, nearer if results.target == week.target else None)
    return with_staff(workspace, rows)


def week_grid(
    workspace: WorkspaceDir, rows: pd.DataFrame, locale: Locale, now: pd.Timestamp | None = None
) -> WeekGrid:
    """From one site's `shown_rows`. Hours that ended before `now` are marked as past."""
    calendar = Calendar(workspace.settings)
    day_start = workspace.settings.day_start_hour
    events = _events(workspace, rows)
    rows = rows.assign(
        hour=rows["time"].dt.hour,
        is_past=False if now is None else rows["time"] + HOUR <= now,
        events=event_names_by_hour(workspace, events, rows["time"]),
    )
    highest = rows["forecast"].max()
    days = []
    for _, of_day in rows.groupby("date"):
        day = of_day["date"].iloc[0].date()
        days.append(
            Day(
                date=day,
                holiday=holiday_label(day, calendar, locale),
                forecast=of_day["forecast"].sum(),
                model_forecast=of_day["model_forecast"].sum(),
                usual=of_day["usual"].sum(),
                labour_hours=_labour_hours(of_day),
                closed=bool(of_day["closed"].all()),
                adjusted=bool(of_day["adjusted"].any()),
                cells=_cells(of_day, highest),
            )
        )
    cells = [(day.date, hour, cell) for day in days for hour, cell in day.cells.items()]
    offsets = [(hour - day_start) % 24 for _, hour, _ in cells]
    span = range(min(offsets, default=0), max(offsets, default=-1) + 1)
    return WeekGrid(
        days=days,
        hours=[(day_start + offset) % 24 for offset in span],
        forecast=rows["forecast"].sum(),
        usual=rows["usual"].sum(),
        labour_hours=_labour_hours(rows),
        peak=max(cells, key=lambda found: found[2].forecast) if highest > 0 else None,
        events=event_texts(events, locale),
    )


def chain_days(rows: pd.DataFrame) -> pd.DataFrame:
    """From `shown_rows`, by site and date: `forecast`, `labour_hours` and whether `adjusted`."""
    by_day = rows.groupby(["site", "date"], observed=True)
    return pd.DataFrame(
        {
            "forecast": by_day["forecast"].sum(),
            "labour_hours": by_day["staff"].sum(min_count=1).astype(float),
            "adjusted": by_day["adjusted"].any(),
        }
    )


def seven_days(rows: pd.DataFrame, first: date) -> pd.DataFrame:
    """The rows of the grid that starts on `first`."""
    start = pd.Timestamp(first)
    return rows[rows["date"].between(start, start + (DAYS_IN_A_GRID - 1) * DAY)]


def adjustment_text(adjustment: Adjustment, target: str, locale: Locale) -> str:
    """When and what, such as "Sat 4 Apr 18:00-21:00: +€400"."""
    when = locale.day(adjustment.first)
    if adjustment.last != adjustment.first:
        when = locale("{} to {}", "{}〜{}", when, locale.day(adjustment.last))
    if adjustment.hours is not None:
        when += locale(" {:02}:00-{:02}:00", " {:02}:00〜{:02}:00", *adjustment.hours)
    sign = "+" if adjustment.amount >= 0 else "−"
    amount = locale.amount(abs(adjustment.amount), target)
    what = {
        "add": f"{sign}{amount}",
        "percent": f"{sign}{abs(adjustment.amount):g}%",
        "total": locale("{} in all", "合計 {}", amount),
        "closed": locale("closed", "休業"),
        "none": locale("no change", "予測はそのまま"),
    }[adjustment.change]
    return f"{when}: {what}"


def short_number(value: float, locale: Locale) -> str:
    """At most five characters, for a phone's narrow column.

    >>> english, japanese = (Locale(language, "JPY", "UTC") for language in ("en", "ja"))
    >>> short_number(1234, english), short_number(84_372, english), short_number(84_372, japanese)
    ('1,230', '84k', '8.4万')
    >>> short_number(99_600, japanese)
    '10万'
    """
    value = rounded(value, 3)
    if value < 10_000:
        return locale.number(value)
    units = (
        {10**8: "億", 10**4: "万"}
        if locale.language == "ja"
        else {10**9: "B", 10**6: "M", 1000: "k"}
    )
    size = next(size for size in units if value >= size)
    return f"{value / size:.{1 if round(value / size, 1) < 10 else 0}f}{units[size]}"


def week_report(workspace: WorkspaceDir, week: Week) -> str:
    """One HTML page that needs no network, and prints a sheet for each site and seven days."""
    locale = workspace.settings.locale()
    rows = with_staff(workspace, current_rows(workspace, week))
    names = site_names(workspace)
    adjustments = read_adjustments(workspace)
    starts = [day_date(week.start + offset) for offset in range(0, week.days, DAYS_IN_A_GRID)]
    sheets = []
    for site, of_site in rows.groupby("site", observed=True):
        for start in starts:
            grid = week_grid(workspace, seven_days(of_site, start), locale)
            own = [
                adjustment
                for adjustment in adjustments
                if adjustment.site == site
                and adjustment.last >= start
                and adjustment.first <= grid.days[-1].date
            ]
            sheets.append((names.get(str(site), site), grid, own))
    return render_report(
        "week_report.html",
        locale,
        sheets=sheets,
        credits=source_credits(workspace),
        **grid_context(week),
    )


def grid_context(week: Week) -> dict[str, object]:
    """What the macros of templates/week_parts.html need."""
    return {
        "target": week.target,
        "last_pos_day": day_date(week.known_until - 1),
        "rounded": rounded,
        "short_number": short_number,
        "adjustment_text": adjustment_text,
    }


def _events(workspace: WorkspaceDir, rows: pd.DataFrame) -> pd.DataFrame:
    if rows.empty:
        return EVENTS.empty()
    period = rows["time"].min(), rows["time"].max() + HOUR
    return events_between(workspace, *period, rows["site"].iloc[0])


def _labour_hours(rows: pd.DataFrame) -> int | None:
    return None if rows["staff"].isna().all() else int(rows["staff"].sum())


def _cells(day: pd.DataFrame, highest: float) -> dict[int, Cell]:
    """Of an hour that daylight saving repeats, the busier pass is shown."""
    shown = day[~day["closed"] | (day["model_forecast"] > 0)].sort_values("forecast")
    return {
        row["hour"]: Cell(
            forecast=row["forecast"],
            lower=row["lower"],
            upper=row["upper"],
            model_forecast=row["model_forecast"],
            staff=None if pd.isna(row["staff"]) else row["staff"],
            closed=row["closed"],
            adjusted=row["adjusted"],
            note=row["note"],
            events=row["events"],
            is_past=row["is_past"],
            shade=min(int(_SHADES * row["forecast"] / (highest or 1)), _SHADES - 1),
        )
        for row in shown.to_dict("records")
    }
