"""The event operator's map: its page, and the data that static/map.js asks for."""

from typing import Any

import msgspec
import numpy as np
import pandas as pd
import shapely
from fastapi import APIRouter, Response

from meshcast.clock import HOUR
from meshcast.feeds.export.geojson import feature_collection
from meshcast.web.pages.events import map_events
from meshcast.web.pages.sites import stale_before
from meshcast.web.pages.zones import HISTORY_SPAN, zone_panel
from meshcast.web.rendering import render
from meshcast.web.routes.crowds import At, Box, cells_at, inside, published_steps, step_at
from meshcast.web.routes.sites import current_chain
from meshcast.web.viewer import CurrentViewer, Viewer

router = APIRouter(include_in_schema=False)

# These limit the size of one frame, and the browser's work in drawing it.
_MOST_DRAWN_CELLS = 6000
_MOST_DRAWN_SITES = 2000
# Of the first view: about 200 m around all the cells, or 4 km around a single point.
_CELL_MARGIN_DEGREES = 0.002
_POINT_MARGIN_DEGREES = 0.04


@router.get("/map")
def map_page(viewer: CurrentViewer) -> Response:
    return viewer.page("map.html", serving=viewer.workspace.settings.serving)


@router.get("/map/frame")
def frame(
    viewer: CurrentViewer,
    at: At = None,
    bbox: Box = None,
    ahead: bool = False,
    outlines: bool = False,
) -> Response:
    """All that the map shows at one position of its slider.

    With `ahead` the cells have their forecasts for an hour later. The script asks for `outlines`
    only when it meets cells that it has not drawn yet.
    """
    locale = viewer.locale
    newest = viewer.workspace.results.last_tick
    issued = step_at(viewer, at)
    shown = issued or viewer.now
    clock_time = shown + HOUR if ahead else shown

    all_cells = cells_at(viewer, issued)
    cells = inside(all_cells, bbox)
    too_many = len(cells) > _MOST_DRAWN_CELLS
    if too_many:
        cells = cells.iloc[:0]
    columns = ["forecast", "usual_ahead"] if ahead else ["people", "usual"]
    people, usual = cells[columns].round().to_numpy(float).T

    zones = viewer.cache.zones
    panel = zone_panel(viewer.workspace, zones["capacity"], shown, locale)
    body: dict[str, Any] = {
        "steps": [
            {"at": time.isoformat(), "label": locale.clock(time)}
            for time in published_steps(viewer)
            if newest and time >= newest - HISTORY_SPAN
        ],
        "time": locale.clock(clock_time),
        "day": locale.day(clock_time),
        "stale": newest is None or newest < stale_before(viewer.workspace.settings, viewer.now),
        "silent": bool(all_cells["people"].isna().all()),
        "tooMany": too_many,
        "cells": {"ids": cells.index.tolist(), "people": people.tolist(), "usual": usual.tolist()},
        "sites": _sites(viewer, bbox, is_current=issued is not None and issued == newest),
        "venues": map_events(viewer.workspace, shown, locale),
        "zones": msgspec.Raw(feature_collection(zones.geometry, "name", zones[[]], None)),
        "alarmed": panel.alarmed,
        "panel": render("map_sources.html", locale, viewer=viewer) + panel.html,
    }
    if outlines:
        body["outlines"] = _outlines(viewer, cells.index)
    if bbox is None:
        body["bounds"] = _first_view(viewer, all_cells)
    return Response(msgspec.json.encode(body), media_type="application/json")


def _sites(viewer: Viewer, bbox: str | None, *, is_current: bool) -> list[list[object]]:
    """Id, name, latitude, longitude and whether it is busy, which is known only for the present."""
    cache = viewer.cache
    chain = current_chain(viewer)
    sites = inside(cache.positions.join(chain[["name", "state"]]), bbox).head(_MOST_DRAWN_SITES)
    return [
        [site, name, lat, lon, is_current and state == "busy"]
        for site, lat, lon, name, state in sites.itertuples()
    ]


def _outlines(viewer: Viewer, cells: pd.Index) -> list[list[list[float]]]:
    """Each cell's corners as [lat, lon], the order that Leaflet takes."""
    shapes = shapely.convex_hull(viewer.cache.shapes.outlines(cells).to_numpy())
    return [shapely.get_coordinates(shape)[:, ::-1].round(5).tolist() for shape in shapes]


def _first_view(viewer: Viewer, cells: pd.DataFrame) -> list[list[float]] | None:
    """The south-west and north-east corners to open the map at, or None if it has nothing to show.

    That is every cell if they can all be drawn, or else the area around the first zone or site.
    """
    points = cells[["lat", "lon"]].to_numpy(float)
    margin = _CELL_MARGIN_DEGREES
    if not 0 < len(points) <= _MOST_DRAWN_CELLS:
        zones = viewer.cache.zones.geometry.representative_point()
        sites = viewer.cache.positions.to_numpy(float)
        points = np.vstack([np.column_stack([zones.y, zones.x]), sites, points])[:1]
        margin = _POINT_MARGIN_DEGREES
    if not len(points):
        return None
    return [(points.min(axis=0) - margin).tolist(), (points.max(axis=0) + margin).tolist()]
