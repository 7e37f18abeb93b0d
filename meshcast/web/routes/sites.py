"""The shift lead's pages: one site, and the chain."""

import unicodedata
from typing import Annotated
from urllib.parse import urlencode

import pandas as pd
from fastapi import APIRouter, HTTPException, Query, Response
from fastapi.responses import RedirectResponse

from meshcast.alerts import wording
from meshcast.alerts.alert import alert_from
from meshcast.clock import DAY
from meshcast.web.pages.sites import by_need, chain_outlook, site_outlook, stale_before
from meshcast.web.viewer import Viewing

router = APIRouter(include_in_schema=False)

SITES_PER_PAGE = 50
_SHOWN_ALERTS = 5


@router.get("/")
def overview(viewer: Viewing, q: str = "", page: Annotated[int, Query(ge=1)] = 1) -> Response:
    workspace, sites = viewer.workspace, viewer.cache.sites
    if viewer.only_site is not None or len(sites) == 1:
        asked = {**viewer.request.query_params, "site": viewer.only_site or sites.index[0]}
        return RedirectResponse(f"/site?{urlencode(asked)}")
    if sites.empty and len(workspace.results.cell_times()):
        return RedirectResponse(f"/map{viewer.link()}")
    chain = viewer.cache.of_tick("chain", lambda: chain_outlook(workspace, sites))
    chain = by_need(chain, stale_before(workspace.settings, viewer.now))
    wanted = unicodedata.normalize("NFKC", q).casefold().strip()
    found = chain[chain["search"].str.contains(wanted, regex=False)] if wanted else chain
    return viewer.page(
        "overview.html",
        counts=chain["state"].value_counts(),
        rows=found.iloc[(page - 1) * SITES_PER_PAGE : page * SITES_PER_PAGE],
        issued=workspace.results.last_tick,
        target=workspace.results.target,
        q=q,
        page=page,
        pages=-(-len(found) // SITES_PER_PAGE),
        wording=wording,
    )


@router.get("/site")
def one_site(viewer: Viewing, site: str | None = None) -> Response:
    chosen, sites = viewer.site(site), viewer.cache.sites
    if chosen is None:
        return RedirectResponse("/")
    if chosen not in sites.index:
        raise HTTPException(
            404, viewer.locale("There is no site {}.", "店舗 {} はありません。", chosen)
        )
    row = sites.iloc[sites.index.get_indexer(pd.Index([chosen]))[0]]
    alerts = map(
        alert_from, viewer.workspace.results.alerts(viewer.now - DAY, _SHOWN_ALERTS, site=chosen)
    )
    return viewer.page(
        "site.html",
        name=row["name"],
        outlook=site_outlook(viewer.workspace, row, viewer.now),
        alerts=list(alerts),
        wording=wording,
    )
