"""The routes that take readings as JSON messages: one POST route for each feed."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

from fastapi import APIRouter, HTTPException, Request
from fastapi.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from meshcast.features.core.requests import FEEDS
from meshcast.feeds.messages.readings import message_fields
from meshcast.stream.runtime.service import Accepted, Service
from meshcast.web import guard
from meshcast.workspace.schema import KINDS, Kind

router = APIRouter(prefix="/api/v1")


async def body_of(request: Request, most_bytes: int) -> bytes:
    """Read a request's body, counting its bytes, since a chunked one states no length."""
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > most_bytes:
                request.app.state.service.metrics.requests_refused.labels("size").inc()
                raise HTTPException(413, f"A message here may have {most_bytes:,} bytes.")
    except ClientDisconnect:
        raise HTTPException(400, "The message was cut off.") from None
    return bytes(body)


def _post_handler(kind: Kind) -> Callable[[Request], Awaitable[Accepted]]:
    async def receive(request: Request) -> Accepted:
        """Take readings, all or none. A 200 means that they are safe; a repeat is harmless."""
        body = await body_of(request, guard.LARGEST_BODY_BYTES)
        service: Service = request.app.state.service
        only_site = guard.only_site(request)
        if (queued := service.enqueue(kind, body, only_site)) is not None:
            return await asyncio.wrap_future(queued)
        return await run_in_threadpool(service.post, kind, body, only_site)

    return receive


def _body_schema(kind: Kind) -> dict[str, Any]:
    """The OpenAPI description of a kind's messages, which FastAPI cannot infer from raw bytes."""
    units = {column.name: column.unit for column in kind.columns if column.type == "number"}
    fields: dict[str, dict[str, Any]] = {}
    for name in message_fields(kind):
        json_type = "boolean" if name == "void" else "number" if name in units else "string"
        scalar = {"type": [json_type, "null"]}
        fields[name] = {"anyOf": [scalar, {"type": "array", "items": scalar}]}
        if units.get(name):
            fields[name]["description"] = units[name]
    reading = {"type": "object", "properties": fields}
    schema = {"anyOf": [reading, {"type": "array", "items": reading, "minItems": 1}]}
    return {"requestBody": {"required": True, "content": {"application/json": {"schema": schema}}}}


for _kind in (KINDS[feed] for feed in FEEDS):
    router.add_api_route(
        f"/{_kind.name}",
        _post_handler(_kind),
        methods=["POST"],
        name=f"post_{_kind.name}",
        openapi_extra=_body_schema(_kind),
    )
