"""Events: the coming ones, a form to add or move one, and cancelling."""

from typing import Any

import pandas as pd
from fastapi import APIRouter, HTTPException, Response

from meshcast.clock import LATEST
from meshcast.errors import listing
from meshcast.feeds.events.message import EventMessage, source_of
from meshcast.feeds.importer import Importer
from meshcast.web.admin.page import Admin, CurrentAdmin
from meshcast.web.pages.events import event_texts, events_between
from meshcast.workspace.history.event_versions import CANCELLED, going_ahead
from meshcast.workspace.schema import EVENTS

router = APIRouter()

_MOST_LISTED = 100
_FORM_TIME = "%Y-%m-%dT%H:%M"  # as a datetime-local field has it


@router.get("/settings/events")
def events_page(admin: CurrentAdmin) -> Response:
    """With `?event=`, the form changes that event."""
    workspace = admin.workspace
    coming = events_between(workspace, admin.viewer.now, LATEST)
    listed = coming.iloc[:_MOST_LISTED]
    cache = admin.viewer.cache
    unplaced = cache.sites["name"].drop(cache.positions.index, errors="ignore")
    goes_by_position = (coming["lat"].notna() & coming["site"].isna()).any()
    chosen = admin.viewer.request.query_params.get("event")
    return admin.show(
        "events.html",
        events=list(zip(listed["id"], event_texts(listed, admin.locale), strict=True)),
        unlisted=len(coming) - len(listed),
        unreached=listing(unplaced.tolist()) if goes_by_position else "",
        values=_form_values(admin, chosen) if chosen else {},
        venues=sorted(workspace.history.read(EVENTS)["venue"].dropna().unique()),
        sites=list(cache.sites["name"].items()),
    )


@router.post("/settings/events")
def change(admin: CurrentAdmin) -> Response:
    return admin.submit({"save": _save, "cancel": _cancel}, events_page)


def _form_values(admin: Admin, event_id: str) -> dict[str, Any]:
    events = going_ahead(admin.workspace.history.read(EVENTS))
    event = events[events["id"] == event_id].drop(columns=["issued", "status"])
    if event.empty:
        wording = "There is no such event.", "そのイベントはありません。"
        raise HTTPException(404, admin.locale(*wording))
    for name in ("start", "end"):
        event[name] = event[name].dt.tz_convert(admin.locale.timezone).dt.strftime(_FORM_TIME)
    return {str(name): None if pd.isna(value) else value for name, value in event.iloc[0].items()}


def _save(admin: Admin) -> Response:
    """A known venue keeps its position, so that it need be typed only once."""
    event = EventMessage(
        admin.text("name"),
        admin.text("start"),
        end=admin.text("end") or None,
        venue=admin.text("venue") or None,
        lat=admin.number("lat"),
        lon=admin.number("lon"),
        site=admin.text("site") or None,
        attendance=admin.number("attendance"),
        id=admin.text("id") or None,
    )
    stored = going_ahead(admin.workspace.history.read(EVENTS)).dropna(subset=["venue", "lat"])
    there = stored[stored["venue"].str.casefold() == admin.text("venue").casefold()]
    if event.lat is None and event.lon is None and len(there):
        event.lat, event.lon = there[["lat", "lon"]].iloc[-1].tolist()
    Importer(admin.workspace).add_events(source_of([event]))
    return admin.saved()


def _cancel(admin: Admin) -> Response:
    event = EventMessage(**_form_values(admin, admin.text("id")), status=CANCELLED)
    Importer(admin.workspace).add_events(source_of([event]))
    return admin.saved()
