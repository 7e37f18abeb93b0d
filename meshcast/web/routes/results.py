"""Published forecasts and alerts as JSON."""

from typing import Annotated

import msgspec
import pandas as pd
from fastapi import APIRouter, HTTPException, Query, Response
from pydantic import BaseModel, Field

from meshcast.alerts.alert import Alert
from meshcast.clock import DAY
from meshcast.errors import MeshcastError, listing
from meshcast.stream.schemas import Forecast, forecast_messages
from meshcast.web.routes.queries import query_time
from meshcast.web.viewer import CurrentViewer

router = APIRouter(prefix="/api/v1")

MOST_FORECASTS = 100_000
MOST_ALERTS = 1000


class Forecasts(BaseModel):
    """The answer of `GET /api/v1/forecasts`."""

    forecasts: list[Forecast]
    more: bool = Field(description="Cut short; ask again with `since` the last issue time here.")


class Alerts(BaseModel):
    """The answer of `GET /api/v1/alerts`."""

    alerts: list[Alert]
    more: bool = Field(description="Older ones were left out.")


@router.get("/forecasts", response_model=Forecasts)
def forecasts(
    viewer: CurrentViewer,
    site: Annotated[list[str] | None, Query(max_length=1000)] = None,
    since: Annotated[str | None, Query(description="The first issue time wanted.")] = None,
    until: Annotated[str | None, Query(description="The last issue time wanted.")] = None,
) -> Response:
    """The newest forecasts or, with `since`, all that were issued from then on."""
    results = viewer.workspace.results
    permitted = [viewer.permitted_site(name) for name in site or [""]]
    sites = [name for name in permitted if name is not None]  # empty for the whole chain
    if sites and (unknown := [name for name in sites if name not in viewer.cache.sites.index]):
        raise HTTPException(404, f"There is no site {listing(unknown)}.")

    def encoded(rows: pd.DataFrame) -> bytes:
        messages = forecast_messages(rows.head(MOST_FORECASTS), viewer.locale.timezone)
        return msgspec.json.encode({"forecasts": messages, "more": len(rows) > MOST_FORECASTS})

    if since is not None:
        if until is None:
            last = results.last_tick or viewer.now
        else:
            last = query_time(viewer, until, "until")
        first = query_time(viewer, since, "since")
        body = encoded(results.read(first, last, sites, MOST_FORECASTS + 1))
    elif until is not None:
        raise MeshcastError("until needs a since.")
    elif sites:
        body = encoded(results.newest(sites))
    else:
        body = viewer.cache.per_tick("forecasts", lambda: encoded(results.newest()))
    return Response(body, media_type="application/json")


@router.get("/alerts", response_model=Alerts)
def alerts(
    viewer: CurrentViewer,
    site: str | None = None,
    since: Annotated[str | None, Query(description="Default: a day ago.")] = None,
    briefs: Annotated[bool, Query(description="Include the hourly briefs.")] = False,
) -> Response:
    """Alerts of sites and zones, newest first."""
    first = viewer.now - DAY if since is None else query_time(viewer, since, "since")
    stored = viewer.workspace.results.alerts(
        first, MOST_ALERTS + 1, site=viewer.permitted_site(site), briefs=briefs
    )
    body = {
        "alerts": list(map(msgspec.Raw, stored[:MOST_ALERTS])),
        "more": len(stored) > MOST_ALERTS,
    }
    return Response(msgspec.json.encode(body), media_type="application/json")
