"""The crowds in cells and zones, as GeoJSON."""

from typing import Annotated

import pandas as pd
from fastapi import APIRouter, Query, Response

from meshcast.errors import MeshcastError
from meshcast.feeds.export.geojson import MEDIA_TYPE, feature_collection
from meshcast.web.routes.queries import query_time
from meshcast.web.viewer import CurrentViewer, Viewer
from meshcast.workspace.results import ZONE_FIELDS

router = APIRouter(prefix="/api/v1")

MOST_EXPORTED_CELLS = 20_000

At = Annotated[str | None, Query(description="The last step up to this time; default the newest.")]
Box = Annotated[str | None, Query(description="west,south,east,north in degrees.")]


@router.get("/cells", response_class=Response)
def cells(viewer: CurrentViewer, at: At = None, bbox: Box = None) -> Response:
    """GeoJSON with each cell's people, its usual, and both for 60 minutes later."""
    issued = step_at(viewer, at)
    rows = inside(cells_at(viewer, issued), bbox)
    if len(rows) > MOST_EXPORTED_CELLS:
        raise MeshcastError(f"That is over {MOST_EXPORTED_CELLS:,} cells. Give a smaller bbox.")
    outlines = viewer.cache.shapes.outlines(rows.index)
    numbers = rows.drop(columns=["lat", "lon"])
    return Response(feature_collection(outlines, "cell", numbers, issued), media_type=MEDIA_TYPE)


@router.get("/zones", response_class=Response)
def zones(viewer: CurrentViewer, at: At = None) -> Response:
    """GeoJSON with each zone's people, usual, trend per hour, forecast with range, and coverage."""
    issued = step_at(viewer, at)
    stored = viewer.cache.zones
    numbers = stored[["capacity"]].reindex(columns=["capacity", *ZONE_FIELDS])
    if issued is not None:
        numbers.update(viewer.workspace.results.zones(issued, issued).set_index("zone"))
    body = feature_collection(stored.geometry, "name", numbers, issued)
    return Response(body, media_type=MEDIA_TYPE)


def published_steps(viewer: Viewer) -> pd.DatetimeIndex:
    """The local times for which cells are stored, up to the last tick."""
    results = viewer.workspace.results
    steps = results.cell_times().tz_convert(viewer.locale.timezone)
    newest = results.last_tick
    return steps[steps <= newest] if newest else steps


def step_at(viewer: Viewer, at: str | None) -> pd.Timestamp | None:
    """The last published step up to the query's `at`, or None if there is none."""
    steps = published_steps(viewer)
    if at is not None:
        steps = steps[steps <= query_time(viewer, at, "at")]
    return steps[-1] if len(steps) else None


def cells_at(viewer: Viewer, issued: pd.Timestamp | None) -> pd.DataFrame:
    """The published cells of one step with their `lat` and `lon`, except those with no position."""
    results = viewer.workspace.results

    def read() -> pd.DataFrame:
        rows = results.cells(issued or viewer.now)
        return rows.join(viewer.cache.shapes.known_positions(rows.index), how="inner")

    return viewer.cache.get("cells", (issued, results.revision), read)


def inside(places: pd.DataFrame, bbox: str | None) -> pd.DataFrame:
    """The rows whose `lat` and `lon` lie in the query's `bbox`; all of them if there is none."""
    if bbox is None:
        return places
    try:
        west, south, east, north = map(float, bbox.split(","))
    except ValueError:
        raise MeshcastError("bbox must be four numbers: west,south,east,north.") from None
    return places[places["lat"].between(south, north) & places["lon"].between(west, east)]
