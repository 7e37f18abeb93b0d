"""The route that takes events."""

from typing import Any

import msgspec
from fastapi import APIRouter, HTTPException
from fastapi.concurrency import run_in_threadpool

from meshcast.feeds.events.message import EventMessage, read_message
from meshcast.feeds.importer import Importer
from meshcast.stream.runtime.service import Accepted
from meshcast.web import guard
from meshcast.web.routes.readings import body_of
from meshcast.web.viewer import CurrentViewer

router = APIRouter(prefix="/api/v1")


def _body_schema() -> dict[str, Any]:
    """The OpenAPI description of the message, which FastAPI cannot infer from raw bytes."""
    event = msgspec.json.schema(EventMessage)["$defs"][EventMessage.__name__]
    schema = {"anyOf": [event, {"type": "array", "items": event, "minItems": 1}]}
    return {"requestBody": {"required": True, "content": {"application/json": {"schema": schema}}}}


@router.post("/events", openapi_extra=_body_schema())
async def post_events(viewer: CurrentViewer) -> Accepted:
    """Add, move or cancel events, all or none. A repeat is harmless."""
    if viewer.service.is_replay:
        raise HTTPException(409, "A replay takes no events.")
    body = await body_of(viewer.request, guard.LARGEST_BODY_BYTES)

    def store() -> Accepted:
        batch = Importer(viewer.workspace).add_events(read_message(body))
        return Accepted(len(batch.rows), 0, batch.notes)

    return await run_in_threadpool(store)
