"""The event operator's map, and cells and zones as GeoJSON."""

from typing import Annotated, Any

import msgspec
import numpy as np
import pandas as pd
import shapely
from fastapi import APIRouter, Query, Response

from meshcast.alerts import wording
from meshcast.alerts.alert import alert_from
from meshcast.alerts.rules.surges import NOTABLE
from meshcast.clock import HOUR
from meshcast.errors import MeshcastError
from meshcast.feeds.export.geojson import MEDIA_TYPE, feature_collection
from meshcast.web.pages.sites import chain_outlook, stale_before
from meshcast.web.rendering import render
from meshcast.web.routes.queries import time_in
from meshcast.web.viewer import Viewer, Viewing
from meshcast.workspace.results import ZONE_FIELDS

router = APIRouter()

MOST_DRAWN_CELLS = 6000
MOST_EXPORTED_CELLS = 20_000
SLIDER_SPAN = 6 * HOUR
_SHOWN_ALERTS = 8
_MOST_DRAWN_SITES = 2000

At = Annotated[str | None, Query(description="The last step up to this time; default the newest.")]
Box = Annotated[str | None, Query(description="west,south,east,north in degrees.")]


@router.get("/api/v1/cells", response_class=Response)
def cells(viewer: Viewing, at: At = None, bbox: Box = None) -> Response:
    """GeoJSON with each cell's people, its usual, and both for 60 minutes later."""
    issued = _step(viewer, at)
    found = _inside(_cells(viewer, issued), bbox)
    if len(found) > MOST_EXPORTED_CELLS:
        raise MeshcastError(f"That is over {MOST_EXPORTED_CELLS:,} cells. Give a smaller bbox.")
    outlines, numbers = (
        viewer.cache.shapes.outlines(found.index),
        found.drop(columns=["lat", "lon"]),
    )
    return Response(feature_collection(outlines, "cell", numbers, issued), media_type=MEDIA_TYPE)


@router.get("/api/v1/zones", response_class=Response)
def zones(viewer: Viewing, at: At = None) -> Response:
    """GeoJSON with each zone's people, usual, trend per hour, forecast and coverage."""
    issued, known = _step(viewer, at), viewer.cache.zones
    numbers = known[["capacity"]].reindex(columns=["capacity", *ZONE_FIELDS])
    if issued is not None:
        numbers.update(viewer.workspace.results.zones(issued, issued).set_index("zone"))
    return Response(
        feature_collection(known.geometry, "name", numbers, issued), media_type=MEDIA_TYPE
    )


@router.get("/map", include_in_schema=False)
def map_page(viewer: Viewing) -> Response:
    return viewer.page("map.html", serving=viewer.workspace.settings.serving)


@router.get("/map/frame", include_in_schema=False)
def frame(
    viewer: Viewing, at: At = None, bbox: Box = None, ahead: bool = False, outlines: bool = False
) -> Response:
    """All that the map shows at one position of its slider."""
    workspace, t, issued = viewer.workspace, viewer.locale, _step(viewer, at)
    newest, everywhere, known = (
        workspace.results.last_tick,
        _cells(viewer, issued),
        viewer.cache.zones,
    )
    found = _inside(everywhere, bbox)
    too_many = len(found) > MOST_DRAWN_CELLS
    found = found.iloc[:0] if too_many else found
    people, usual = (
        found[["forecast", "usual_ahead"] if ahead else ["people", "usual"]]
        .round()
        .to_numpy(float)
        .T
    )
    shown = issued or viewer.now
    alerts = [
        a
        for a in map(alert_from, workspace.results.alerts(shown - 2 * SLIDER_SPAN, 300))
        if a.issued <= shown
    ]
    states = {alert.zone: alert.kind for alert in reversed(alerts) if alert.zone}
    history = workspace.results.zones(shown - SLIDER_SPAN, shown)
    calm = history[
        (history["issued"] == shown) & (history["people"] <= history["usual"] * (1 + NOTABLE))
    ]
    states |= {zone: "easing" for zone in calm["zone"] if states.get(zone) in ("rise", "update")}
    chain = viewer.cache.of_tick("chain", lambda: chain_outlook(workspace, viewer.cache.sites))
    sites = _inside(viewer.cache.positions.join(chain[["name", "state"]]), bbox).head(
        _MOST_DRAWN_SITES
    )
    is_current = issued is not None and issued == newest
    alarmed = [name for name, kind in states.items() if kind not in ("clear", "easing")]
    body: dict[str, Any] = {
        "steps": [
            {"at": time.isoformat(), "label": t.clock(time)}
            for time in _steps(viewer)
            if newest and time >= newest - SLIDER_SPAN
        ],
        "time": t.clock(shown + HOUR * int(ahead)),
        "day": t.day(shown + HOUR * int(ahead)),
        "stale": newest is None or newest < stale_before(workspace.settings, viewer.now),
        "silent": bool(everywhere["people"].isna().all()),
        "tooMany": too_many,
        "cells": {"ids": found.index.tolist(), "people": people.tolist(), "usual": usual.tolist()},
        "sites": [
            [site, name, lat, lon, is_current and state == "busy"]
            for site, lat, lon, name, state in sites.itertuples()
        ],
        "zones": msgspec.Raw(feature_collection(known.geometry, "name", known[[]], None)),
        "alarmed": alarmed,
        "panel": render(
            "zones.html",
            t,
            zones=sorted(
                (
                    (name, capacity, history[history["zone"] == name])
                    for name, capacity in known["capacity"].items()
                ),
                key=lambda zone: zone[0] not in alarmed,
            ),
            shown=shown,
            span=SLIDER_SPAN,
            states=states,
            alerts=alerts[:_SHOWN_ALERTS],
            wording=wording,
        ),
    }
    if outlines:
        shapes = shapely.convex_hull(viewer.cache.shapes.outlines(found.index).to_numpy())
        body["outlines"] = [
            shapely.get_coordinates(shape)[:, ::-1].round(5).tolist() for shape in shapes
        ]
    if bbox is None:
        body["bounds"] = _bounds(everywhere, viewer)
    return Response(msgspec.json.encode(body), media_type="application/json")


def _steps(viewer: Viewer) -> pd.DatetimeIndex:
    served = viewer.workspace.results
    steps, newest = served.cell_times().tz_convert(viewer.locale.timezone), served.last_tick
    return steps[steps <= newest] if newest else steps


def _step(viewer: Viewer, at: str | None) -> pd.Timestamp | None:
    steps = _steps(viewer)
    steps = steps if at is None else steps[steps <= time_in(viewer, at, "at")]
    return steps[-1] if len(steps) else None


def _cells(viewer: Viewer, issued: pd.Timestamp | None) -> pd.DataFrame:
    """With `lat` and `lon`."""
    served, cache = viewer.workspace.results, viewer.cache

    def placed() -> pd.DataFrame:
        found, shapes = served.cells(issued or viewer.now), cache.shapes
        return found.join(shapes.known_positions(found.index), how="inner")

    return cache.get("cells", (issued, served.revision), placed)


def _inside(places: pd.DataFrame, bbox: str | None) -> pd.DataFrame:
    if bbox is None:
        return places
    try:
        west, south, east, north = map(float, bbox.split(","))
    except ValueError:
        raise MeshcastError("bbox must be four numbers: west,south,east,north.") from None
    return places[places["lat"].between(south, north) & places["lon"].between(west, east)]


def _bounds(cells: pd.DataFrame, viewer: Viewer) -> list[list[float]] | None:
    """Every cell if they can all be drawn; else the first zone, or site, and its surroundings."""
    points, margin = cells[["lat", "lon"]].to_numpy(float), 0.002
    if not 0 < len(points) <= MOST_DRAWN_CELLS:
        zones = viewer.cache.zones.geometry.representative_point()
        candidates = (
            np.column_stack([zones.y, zones.x]),
            viewer.cache.positions.to_numpy(float),
            points,
        )
        points, margin = np.vstack(candidates)[:1], 0.04
    return (
        [(points.min(axis=0) - margin).tolist(), (points.max(axis=0) + margin).tolist()]
        if len(points)
        else None
    )
