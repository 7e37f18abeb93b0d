"""The coming two weeks by the hour: the page, its form for adjustments, CSV and JSON."""

import tempfile
from collections.abc import Mapping
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import parse_qsl, urlencode

import msgspec
import pandas as pd
from fastapi import APIRouter, HTTPException, Query, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import RedirectResponse
from pydantic import BaseModel, Field

from meshcast.alerts.planned import pos_is_old
from meshcast.arrays import ceil_div
from meshcast.clock import DAY
from meshcast.errors import ForbiddenError, MeshcastError, StorageError
from meshcast.features.calendar import day_date
from meshcast.feeds.export.writers import iso_times, write_tables
from meshcast.models.daily.loading import business_day
from meshcast.models.daily.planning import FEWEST_DAYS
from meshcast.models.week.store import week_cache_key
from meshcast.models.week.week import LONGEST_WEEK_DAYS, Week
from meshcast.web.pages.adjustment_form import adjustment_from_form
from meshcast.web.pages.week import (
    DAYS_IN_A_GRID,
    chain_days,
    grid_context,
    seven_days,
    shown_rows,
    week_grid,
)
from meshcast.web.routes.readings import body_of
from meshcast.web.routes.sites import SITES_PER_PAGE, current_week, site_row
from meshcast.web.viewer import CurrentViewer, Viewer
from meshcast.workspace.adjustments import (
    LONGEST_NOTE,
    add_adjustment,
    read_adjustments,
    remove_adjustment,
)

router = APIRouter()

_LARGEST_FORM_BYTES = 8192

Start = Annotated[date | None, Query(description="The first business day. Default: today.")]
Days = Annotated[int, Query(ge=1, le=LONGEST_WEEK_DAYS)]


class WeekHour(BaseModel):
    """One site's forecast for one hour."""

    time: datetime
    site: str
    forecast: float = Field(description="With the manager's adjustments.")
    lower: float
    upper: float
    usual: float | None
    closed: bool
    staff: int | None = Field(description="Null for a site without `sales_per_staff_hour`.")
    model_forecast: float = Field(description="Without the manager's adjustments.")
    note: str


class WeekHours(BaseModel):
    """The answer of `GET /api/v1/week`."""

    target: str = Field(description="The POS column that is forecast.")
    pos_until: date = Field(description="The last day of POS that the week was made from.")
    hours: list[WeekHour]


@router.get("/api/v1/week", response_model=WeekHours)
def week_json(
    viewer: CurrentViewer, site: str = "", at: Start = None, days: Days = LONGEST_WEEK_DAYS
) -> Response:
    """Every hour of the coming days. Next-hour forecasts take over as an hour nears."""
    week, table = _table(viewer, site, at, days)
    table = table.assign(time=iso_times(table["time"]))
    body = {
        "target": week.target,
        "pos_until": day_date(week.known_until - 1),
        "hours": msgspec.Raw(table.to_json(orient="records", double_precision=2).encode()),
    }
    return Response(msgspec.json.encode(body), media_type="application/json")


@router.get("/week.csv", include_in_schema=False)
def week_csv(
    viewer: CurrentViewer, site: str = "", at: Start = None, days: Days = LONGEST_WEEK_DAYS
) -> Response:
    _, table = _table(viewer, site, at, days)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "week.csv"
        write_tables(path, [table])
        headers = {"Content-Disposition": f'attachment; filename="{path.name}"'}
        return Response(path.read_bytes(), media_type="text/csv", headers=headers)


@router.get("/week", include_in_schema=False)
def week_page(
    viewer: CurrentViewer, site: str = "", at: Start = None, page: Annotated[int, Query(ge=1)] = 1
) -> Response:
    """One site's days by hours or, without a site, the whole chain's days."""
    chosen = viewer.permitted_site(site) or viewer.cache.contents.only_site
    return _page(viewer, chosen, at, page)


@router.post("/week", include_in_schema=False)
async def adjust(viewer: CurrentViewer, site: str, at: Start = None) -> Response:
    """Adds the form's adjustment, or removes the one that its `remove` field names."""
    if not _may_adjust(viewer):
        raise ForbiddenError(
            viewer.locale(
                "Only an admin may adjust a forecast, and not in a replay.",
                "予測の調整は管理者のみ行えます。",
            )
        )
    body = await body_of(viewer.request, _LARGEST_FORM_BYTES)
    fields = dict(parse_qsl(body.decode(errors="replace")))
    return await run_in_threadpool(_save, viewer, site, at, fields)


def _save(viewer: Viewer, site: str, at: date | None, fields: Mapping[str, str]) -> Response:
    workspace = viewer.workspace
    site_row(viewer, site)
    try:
        if "remove" not in fields:
            added = add_adjustment(workspace, adjustment_from_form(site, fields, viewer.locale))
            at = _grid_start(viewer, added.first)
        elif any(stored.id == fields["remove"] for stored in read_adjustments(workspace)):
            remove_adjustment(workspace, fields["remove"])  # a second tap finds it gone
    except StorageError:
        raise
    except MeshcastError as error:
        return _page(viewer, site, at, entered=fields, mistake=str(error))
    query = {"site": site} | ({"at": at.isoformat()} if at else {})
    return RedirectResponse(f"./week?{urlencode(query)}", 303)


def _grid_start(viewer: Viewer, day: date) -> date | None:
    """Where the grid that has this day starts, or None for the first."""
    if (week := current_week(viewer)) is None:
        return None
    second = _shown_days(viewer, week)[0] + timedelta(DAYS_IN_A_GRID)
    return second if 0 <= (day - second).days < DAYS_IN_A_GRID else None


def _page(
    viewer: Viewer,
    site: str | None,
    at: date | None,
    page: int = 1,
    *,
    entered: Mapping[str, str] | None = None,
    mistake: str = "",
) -> Response:
    """After a `mistake`, the form has what was `entered`."""
    name = None if site is None else site_row(viewer, site)["name"]
    try:
        week, rows = _rows(viewer, site)
    except HTTPException as lack:
        title = viewer.locale("The week", "週間予測")
        return viewer.page("message.html", title=title, message=mistake or lack.detail)
    today = _today(viewer)
    first_day, last_day = _shown_days(viewer, week)
    is_past = last_day < today
    start = at if at is not None and first_day <= at <= last_day else first_day
    rows = seven_days(rows, start)
    starts = [first_day + timedelta(days) for days in range(0, week.days, DAYS_IN_A_GRID)]
    values = {
        **grid_context(week),
        "site": site,
        "today": today,
        "is_past": is_past,
        "start": start,
        "spans": [
            (first, min(first + timedelta(DAYS_IN_A_GRID - 1), last_day))
            for first in starts
            if first <= last_day
        ],
        "pos_is_old": pos_is_old(week, business_day(viewer.workspace, viewer.now)),
    }
    if site is None:
        return _chain_page(viewer, rows, page, values)
    adjustments = read_adjustments(viewer.workspace)
    return viewer.page(
        "week.html",
        422 if mistake else 200,
        name=name,
        grid=week_grid(viewer.workspace, rows, viewer.locale, None if is_past else viewer.now),
        adjustments=[own for own in adjustments if own.site == site and own.last >= first_day],
        may_adjust=_may_adjust(viewer),
        entered=entered or {},
        mistake=mistake,
        longest_note=LONGEST_NOTE,
        **values,
    )


def _chain_page(
    viewer: Viewer, rows: pd.DataFrame, page: int, values: Mapping[str, Any]
) -> Response:
    days = chain_days(rows)
    site_ids = days.index.unique("site")
    shown = site_ids[(page - 1) * SITES_PER_PAGE : page * SITES_PER_PAGE]
    names = viewer.cache.sites["name"]
    return viewer.page(
        "week_chain.html",
        totals=days.groupby("date").sum(min_count=1),
        sites=[(site, names.get(site, site), days.loc[site]) for site in shown],
        page=page,
        pages=ceil_div(len(site_ids), SITES_PER_PAGE),
        **values,
    )


def _table(viewer: Viewer, site: str, at: date | None, days: int) -> tuple[Week, pd.DataFrame]:
    """The week, and the asked rows with the columns of `WeekHour`."""
    chosen = viewer.permitted_site(site)
    if chosen is not None:
        site_row(viewer, chosen)
    week, rows = _rows(viewer, chosen)
    first_day, last_day = _shown_days(viewer, week)
    if at is not None and not day_date(week.start) <= at <= last_day:
        raise MeshcastError(f"at must be from {day_date(week.start)} to {last_day}, not {at}.")
    start = pd.Timestamp(at or first_day)
    rows = rows[rows["date"].between(start, start + (days - 1) * DAY)]
    amounts = ("forecast", "lower", "upper", "usual", "model_forecast")
    return week, rows[list(WeekHour.model_fields)].round(dict.fromkeys(amounts, 2))


def _rows(viewer: Viewer, site: str | None) -> tuple[Week, pd.DataFrame]:
    """The stored week and its `shown_rows`. A 404 says how to get one if there is none."""
    workspace = viewer.workspace
    locale = viewer.locale
    week = current_week(viewer)
    if week is None:
        wording = (
            "There is no forecast of the week yet. One is made every day and after each import, "
            "once there are {} days of sales.",
            "週間予測はまだありません。売上が{}日分たまると、毎日と取り込みの後に作成されます。",
        )
        raise HTTPException(404, locale(*wording, FEWEST_DAYS))
    if site is None:
        stamp = week_cache_key(workspace), workspace.results.revision, workspace.history.revision
        rows = viewer.cache.get("week rows", stamp, lambda: shown_rows(workspace, week, viewer.now))
        return week, rows
    own = week.of_site(site)
    if own.rows.empty:
        wording = (
            "This site has no forecast of the week yet. It gets one the day after its first sales.",
            "この店舗の週間予測はまだありません。最初の売上の翌日から表示されます。",
        )
        raise HTTPException(404, locale(*wording))
    return own, shown_rows(workspace, own, viewer.now)


def _shown_days(viewer: Viewer, week: Week) -> tuple[date, date]:
    """From today to the week's end. A week that follows sales from long ago is shown whole."""
    first = day_date(week.start)
    last = day_date(week.start + week.days - 1)
    today = _today(viewer)
    return (today if first <= today <= last else first), last


def _today(viewer: Viewer) -> date:
    return day_date(business_day(viewer.workspace, viewer.now))


def _may_adjust(viewer: Viewer) -> bool:
    """A site's token may not: its link is handed to all of that site's staff."""
    if viewer.service.is_replay:  # a replay keeps nothing
        return False
    state = viewer.request.state
    return bool(state.trusted if state.token is None else state.token.role == "admin")
