"""The HTTP API."""

import re
from collections.abc import Awaitable, Callable
from typing import Annotated, Any

import msgspec
from fastapi import FastAPI, HTTPException, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import JSONResponse, RedirectResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import BaseModel, Field
from starlette.requests import ClientDisconnect

from meshcast.errors import MeshcastError, StorageError, listing
from meshcast.features.moments import FEEDS
from meshcast.feeds.canonical import fields_of
from meshcast.feeds.times import parse_time
from meshcast.stream.embedded import Service
from meshcast.stream.reception import Accepted
from meshcast.stream.schemas import Forecast, forecast_messages
from meshcast.version import __version__
from meshcast.web.routes import assets, items, planning
from meshcast.workspace.schema import KINDS, SITES, Kind

LARGEST_BODY_BYTES = 32 * 2**20
MOST_FORECASTS = 100_000


class Forecasts(BaseModel):
    forecasts: list[Forecast]
    more: bool = Field(description="Cut short; ask again with `since` the last issue time here.")


def create_app(service: Service) -> FastAPI:
    # FastAPI's own documentation pages load scripts from a CDN.
    app = FastAPI(title="meshcast", version=__version__, docs_url=None, redoc_url=None)
    store = app.state.store = service.store
    app.state.now = service.now
    for routes in (assets, planning, items):
        app.include_router(routes.router)

    @app.exception_handler(MeshcastError)
    def refuse(_: Request, error: MeshcastError) -> Response:
        return JSONResponse({"detail": str(error)}, 503 if isinstance(error, StorageError) else 422)

    @app.get("/", include_in_schema=False)
    def home() -> Response:
        return RedirectResponse("/api/v1/forecasts")

    @app.get("/healthz")
    async def healthz() -> dict[str, str]:
        """200 while the process is at work."""
        if not service.alive:
            raise HTTPException(503, "the service loop has stopped")
        return {"status": "ok"}

    @app.get("/readyz")
    async def readyz() -> dict[str, str]:
        """200 once history is loaded, and for as long as ticks succeed."""
        if service.problem:
            raise HTTPException(503, service.problem)
        return {"status": "ready"}

    @app.get("/metrics", response_class=Response)
    def metrics() -> Response:
        return Response(generate_latest(service.metrics.registry), media_type=CONTENT_TYPE_LATEST)

    @app.get("/api/v1/forecasts", response_model=Forecasts)
    def forecasts(
        site: Annotated[list[str] | None, Query(max_length=1000)] = None,
        since: Annotated[str | None, Query(description="The first issue time wanted.")] = None,
        until: Annotated[str | None, Query(description="The last issue time wanted.")] = None,
    ) -> Response:
        """The newest forecasts or, with `since`, all that were issued from then on."""
        timezone, rows, newest = store.settings.timezone, [], store.served.last_tick
        if until is not None and since is None:
            raise MeshcastError("until needs a since.")
        first, last = (
            newest if text is None else parse_time(_with_plus(text), timezone, name)
            for name, text in (("since", since), ("until", until))
        )
        if first is not None and last is not None:
            found = store.served.read(first, last, site or (), MOST_FORECASTS + 1)
            rows = forecast_messages(found, timezone) if len(found) else []
        if site and not rows and (unknown := set(site) - set(store.history.read(SITES)["site"])):
            raise HTTPException(404, f"There is no site {listing(sorted(unknown))}.")
        body = {"forecasts": rows[:MOST_FORECASTS], "more": len(rows) > MOST_FORECASTS}
        return Response(msgspec.json.encode(body), media_type="application/json")

    for feed in FEEDS:
        app.post(f"/api/v1/{feed}", name=f"post_{feed}", openapi_extra=_body_schema(KINDS[feed]))(
            _receiver(service, KINDS[feed])
        )
    return app


def _receiver(service: Service, kind: Kind) -> Callable[[Request], Awaitable[Accepted]]:
    async def receive(request: Request) -> Accepted:
        """Store readings, all or none. A 200 means that they are on disk; a repeat is harmless."""
        body = bytearray()
        try:
            async for chunk in request.stream():
                body += chunk
                if len(body) > LARGEST_BODY_BYTES:
                    service.metrics.refused.labels(kind.name).inc()
                    raise HTTPException(413, f"A message may have {LARGEST_BODY_BYTES >> 20} MiB.")
        except ClientDisconnect:
            raise HTTPException(400, "The message was cut off.") from None
        return await run_in_threadpool(service.reception.post, kind, bytes(body))

    return receive


def _with_plus(text: str) -> str:
    """An offset's plus sign, typed into a URL as it is, arrives as a space."""
    return re.sub(r"(T[\d:.]+) (\d\d:?\d\d)$", r"\1+\2", text)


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
