"""Readings posted as JSON."""

from collections.abc import Awaitable, Callable
from typing import Any

from fastapi import APIRouter, HTTPException, Request
from fastapi.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from meshcast.features.core.requests import FEEDS
from meshcast.feeds.parse import fields_of
from meshcast.stream.runtime.service import Accepted
from meshcast.web import guard
from meshcast.web.viewer import Viewing
from meshcast.workspace.schema import KINDS, Kind

router = APIRouter(prefix="/api/v1")


async def body_of(request: Request, most_bytes: int) -> bytes:
    """A chunked body states no length, so it is counted as it comes."""
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > most_bytes:
                request.app.state.service.metrics.turned_away.labels("size").inc()
                raise HTTPException(413, f"A message here may have {most_bytes:,} bytes.")
    except ClientDisconnect:
        raise HTTPException(400, "The message was cut off.") from None
    return bytes(body)


def _receiver(kind: Kind) -> Callable[[Viewing], Awaitable[Accepted]]:
    async def receive(viewer: Viewing) -> Accepted:
        """Take readings, all or none. A 200 means that they are safe; a repeat is harmless."""
        body = await body_of(viewer.request, guard.LARGEST_BODY_BYTES)
        return await run_in_threadpool(viewer.service.post, kind, body, viewer.only_site)

    return receive


def _body_schema(kind: Kind) -> dict[str, Any]:
    numbers = {column.name: column.unit for column in kind.columns if column.type == "number"}
    fields = {}
    for name in fields_of(kind):
        one = {"type": ["number" if name in numbers else "string", "null"]}
        fields[name] = {"anyOf": [one, {"type": "array", "items": one}]} | (
            {"description": numbers[name]} if numbers.get(name) else {}
        )
    reading = {"type": "object", "properties": fields}
    schema = {"anyOf": [reading, {"type": "array", "items": reading, "minItems": 1}]}
    return {"requestBody": {"required": True, "content": {"application/json": {"schema": schema}}}}


for _kind in (KINDS[feed] for feed in FEEDS):
    router.post(f"/{_kind.name}", name=f"post_{_kind.name}", openapi_extra=_body_schema(_kind))(
        _receiver(_kind)
    )
