"""Builds the web app from its routes, its guard and its error handlers."""

from fastapi import Depends, FastAPI, HTTPException, Request, Response
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException as StarletteHTTPException

from meshcast.errors import ForbiddenError, MeshcastError, StorageError, describe_os_error
from meshcast.stream.runtime.service import Service
from meshcast.version import __version__
from meshcast.web.admin.sections import SECTIONS
from meshcast.web.admin.state import AdminState
from meshcast.web.cache import Cache
from meshcast.web.guard import Guard
from meshcast.web.routes import (
    assets,
    crowd_map,
    crowds,
    events,
    health,
    items,
    login,
    planning,
    readings,
    results,
    sites,
    week,
)
from meshcast.web.tour import Tour
from meshcast.web.viewer import CurrentViewer, viewer_of

_KEEPER_ROUTES = (planning, items, week, events)
ROUTES = (
    health,
    results,
    readings,
    sites,
    week,
    events,
    crowds,
    crowd_map,
    planning,
    items,
    login,
    assets,
)
_STATUS_BY_ERROR: dict[type, int] = {StorageError: 503, ForbiddenError: 403}


def create_app(
    service: Service,
    *,
    exposed: bool = False,
    admin: AdminState | None = None,
    tour: Tour | None = None,
) -> FastAPI:
    """`exposed` says that the app listens beyond loopback, where every request needs a token."""
    # FastAPI's own documentation pages are turned off, because they load scripts from a CDN.
    app = FastAPI(title="meshcast", version=__version__, docs_url=None, redoc_url=None)
    app.state.service = service
    app.state.cache = Cache(service.workspace)
    app.state.admin = admin or AdminState()
    app.state.tour = tour
    app.add_middleware(Guard, service=service, exposed=exposed)
    for module in ROUTES:
        dependencies = [Depends(_require_history)] if module in _KEEPER_ROUTES else []
        app.include_router(module.router, dependencies=dependencies)
    for section in SECTIONS:
        dependencies = [Depends(_require_history)]
        app.include_router(section.router, dependencies=dependencies, include_in_schema=False)

    @app.exception_handler(MeshcastError)
    def on_meshcast_error(request: Request, error: MeshcastError) -> Response:
        return _error_response(request, _STATUS_BY_ERROR.get(type(error), 422), str(error))

    @app.exception_handler(OSError)
    def on_os_error(request: Request, error: OSError) -> Response:
        return _error_response(request, 503, describe_os_error(error))

    @app.exception_handler(StarletteHTTPException)
    def on_http_error(request: Request, error: StarletteHTTPException) -> Response:
        return _error_response(request, error.status_code, error.detail)

    return app


def _require_history(viewer: CurrentViewer) -> None:
    if not viewer.service.has_history:
        wording = (
            "This page comes from the keeper, which has the history.",
            "このページは履歴を持つキーパーが提供します。",
        )
        raise HTTPException(404, viewer.locale(*wording))


def _error_response(request: Request, status: int, detail: str) -> Response:
    """A page for a browser, and JSON for the API and for any other client."""
    wants_html = "text/html" in request.headers.get("accept", "")
    if wants_html and not request.url.path.startswith("/api/"):
        return viewer_of(request).page("message.html", status, title=None, message=detail)
    return JSONResponse({"detail": detail}, status)
