"""The shift lead's pages: one site, and the chain."""

import unicodedata
from typing import Annotated
from urllib.parse import urlencode

import pandas as pd
from fastapi import APIRouter, HTTPException, Query, Response
from fastapi.responses import RedirectResponse

from meshcast.alerts import wording
from meshcast.alerts.alert import alert_from_json
from meshcast.alerts.planned import planned_stamp
from meshcast.arrays import ceil_div
from meshcast.clock import DAY
from meshcast.errors import MeshcastError
from meshcast.models.week.week import Week
from meshcast.web.pages.last_sale import LastSale, last_sales
from meshcast.web.pages.sites import (
    chain_outlook,
    reason_ranking,
    site_outlook,
    sort_by_urgency,
    stale_before,
)
from meshcast.web.pages.today import today_chart
from meshcast.web.viewer import CurrentViewer, Viewer

router = APIRouter(include_in_schema=False)

SITES_PER_PAGE = 50
_SHOWN_ALERTS = 3


@router.get("/")
def overview(viewer: CurrentViewer, q: str = "", page: Annotated[int, Query(ge=1)] = 1) -> Response:
    """Lists the sites. With just one site it leads to that, and with only crowds to the map."""
    workspace = viewer.workspace
    sites = viewer.cache.sites
    if viewer.only_site is not None or len(sites) == 1:
        query = {**viewer.request.query_params, "site": viewer.only_site or sites.index[0]}
        return RedirectResponse(f"./site?{urlencode(query)}")
    if sites.empty and len(workspace.results.cell_times()):
        return RedirectResponse(f"./map{viewer.link()}")
    chain = sort_by_urgency(current_chain(viewer), stale_before(workspace.settings, viewer.now))
    search = unicodedata.normalize("NFKC", q).casefold().strip()
    matches = chain[chain["search"].str.contains(search, regex=False)] if search else chain
    tour = viewer.request.app.state.tour
    return viewer.page(
        "overview.html",
        highlights=tour(workspace, viewer.now, viewer.locale) if tour else [],
        counts=chain["state"].value_counts(),
        late_count=(chain["degraded"] | (chain["state"] == "stale")).sum(),
        rows=matches.iloc[(page - 1) * SITES_PER_PAGE : page * SITES_PER_PAGE],
        issued=workspace.results.last_tick,
        target=workspace.results.target,
        q=q,
        page=page,
        pages=ceil_div(len(matches), SITES_PER_PAGE),
        wording=wording,
    )


@router.get("/site")
def one_site(viewer: CurrentViewer, site: str | None = None) -> Response:
    chosen = viewer.permitted_site(site)
    if chosen is None:
        return RedirectResponse("./")
    row = site_row(viewer, chosen)
    alerts = viewer.workspace.results.alerts(viewer.now - DAY, _SHOWN_ALERTS, site=chosen)
    week = current_week(viewer)
    return viewer.page(
        "site.html",
        has_week=week is not None,
        last_sale=_last_sale(viewer, chosen),
        site=chosen,
        name=row["name"],
        outlook=site_outlook(
            viewer.workspace, row, viewer.now, week, viewer.cache.planned(viewer.now)
        ),
        alerts=[alert_from_json(alert) for alert in alerts],
        today_chart=today_chart,
        reason_ranking=reason_ranking,
        wording=wording,
    )


def _last_sale(viewer: Viewer, site: str) -> LastSale | None:
    if not viewer.service.has_history:
        return None
    try:
        return last_sales(viewer.workspace, viewer.now, viewer.cache).get(site)
    except MeshcastError:  # no POS yet, or damaged history: the forecast is still worth showing
        return None


def current_week(viewer: Viewer) -> Week | None:
    """The stored week, or in a replay the one made on the day that is being played."""
    service = viewer.service
    return service.replayed_week if service.is_replay else viewer.cache.week


def current_chain(viewer: Viewer) -> pd.DataFrame:
    """The `chain_outlook`, computed once for each tick and each change of the adjustments."""
    cache = viewer.cache
    workspace = viewer.workspace
    return cache.per_tick(
        "chain",
        lambda: chain_outlook(workspace, cache.sites, cache.planned(viewer.now)),
        planned_stamp(workspace, viewer.now),
    )


def site_row(viewer: Viewer, site: str) -> pd.Series:
    """The site's row of the sites table, named by its id. A 404 if there is none."""
    sites = viewer.cache.sites
    if site not in sites.index:
        raise HTTPException(
            404, viewer.locale("There is no site {}.", "店舗 {} はありません。", site)
        )
    return sites.iloc[int(sites.index.get_indexer(pd.Index([site]))[0])]
