"""The web app: its routes, behind one guard."""

from fastapi import Depends, FastAPI, HTTPException, Request, Response
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException as AnyRefusal

from meshcast.errors import ForbiddenError, MeshcastError, StorageError, described
from meshcast.stream.runtime.service import Service
from meshcast.version import __version__
from meshcast.web.cache import Cache
from meshcast.web.guard import Guard
from meshcast.web.routes import (
    assets,
    crowds,
    health,
    items,
    login,
    planning,
    readings,
    results,
    sites,
)
from meshcast.web.viewer import Viewing, viewer_of

ROUTES = (health, results, readings, sites, crowds, planning, items, login, assets)
_STATUS: dict[type, int] = {StorageError: 503, ForbiddenError: 403}


def create_app(service: Service, *, exposed: bool = False) -> FastAPI:
    """`exposed`: it listens beyond loopback."""
    # FastAPI's own documentation pages load scripts from a CDN.
    app = FastAPI(title="meshcast", version=__version__, docs_url=None, redoc_url=None)
    app.state.service, app.state.cache = service, Cache(service.workspace)
    app.add_middleware(Guard, service=service, exposed=exposed)
    for routes in ROUTES:
        needs = [Depends(_needs_history)] if routes in (planning, items) else []
        app.include_router(routes.router, dependencies=needs)

    @app.exception_handler(MeshcastError)
    def mistake(request: Request, error: MeshcastError) -> Response:
        return _refusal(request, _STATUS.get(type(error), 422), str(error))

    @app.exception_handler(OSError)
    def mishap(request: Request, error: OSError) -> Response:
        return _refusal(request, 503, described(error))

    @app.exception_handler(AnyRefusal)
    def refusal(request: Request, error: AnyRefusal) -> Response:
        return _refusal(request, error.status_code, error.detail)

    return app


def _needs_history(viewer: Viewing) -> None:
    if not viewer.service.has_history:
        wording = (
            "This page comes from the keeper, which has the history.",
            "このページは履歴を持つキーパーが提供します。",
        )
        raise HTTPException(404, viewer.locale(*wording))


def _refusal(request: Request, status: int, detail: str) -> Response:
    if "text/html" in request.headers.get("accept", "") and not request.url.path.startswith(
        "/api/"
    ):
        return viewer_of(request).page("message.html", status, title=None, message=detail)
    return JSONResponse({"detail": detail}, status)
