"""The app that `serve` runs until there is a workspace: one form, which makes it."""

import secrets
import threading
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse, RedirectResponse
from starlette.datastructures import FormData

from meshcast.errors import MeshcastError, describe_os_error
from meshcast.i18n import Locale
from meshcast.web.admin import choices
from meshcast.web.admin.claim import Claim
from meshcast.web.guard import add_security_headers, is_cross_origin
from meshcast.web.rendering import render_report
from meshcast.web.viewer import LANGUAGE_COOKIE, preferred_language
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.settings import Settings, new_settings, validated

_NOT_SET_UP = "There is no workspace yet. Open the link that `meshcast serve` printed."
_MOST_FIELDS = 10


def is_unused(folder: Path) -> bool:
    """Whether a folder is absent or empty, so that a workspace made in it disturbs nothing."""
    if not folder.exists():
        return True
    return folder.is_dir() and not any(
        entry.name != "lost+found" and not entry.name.startswith(".") for entry in folder.iterdir()
    )


def create_first_run_app(folder: Path, claim: Claim) -> FastAPI:
    """Only the holder of the claim can use the form."""
    app = FastAPI(openapi_url=None)
    creating = threading.Lock()

    @app.get("/healthz")
    def health() -> dict[str, str]:
        return {"status": "alive"}

    @app.get("/setup")
    def form(request: Request) -> Response:
        without_code = RedirectResponse("./setup", 303)  # so that no history keeps it
        if claim.take(request, without_code):
            return without_code
        return _page(request, 200) if claim.is_held_by(request) else _page(request, 403)

    @app.post("/setup")
    async def create(request: Request) -> Response:
        if is_cross_origin(request) or not claim.is_held_by(request):
            return _page(request, 403)
        posted = await request.form(max_files=0, max_fields=_MOST_FIELDS)
        response = RedirectResponse("./setup/data", 303)
        try:
            settings = _settings(posted)
            with creating:
                WorkspaceDir.create(folder, settings)
                claim.redeem(folder, request, response)
        except MeshcastError as error:
            return _page(request, 422, error=str(error), posted=posted)
        except OSError as error:
            return _page(request, 503, error=describe_os_error(error), posted=posted)
        response.set_cookie(LANGUAGE_COOKIE, settings.language)
        return response

    @app.api_route("/{path:path}", methods=["GET", "POST"])
    def anything_else(request: Request, path: str) -> Response:
        if request.method == "GET" and "text/html" in request.headers.get("accept", ""):
            return RedirectResponse("../" * path.count("/") + "./setup", 303)
        return JSONResponse({"detail": _NOT_SET_UP}, 503)

    return app


def _settings(posted: FormData) -> Settings:
    def field(name: str) -> str:
        return str(posted.get(name, "")).strip()

    country = "-".join(filter(None, (field("country"), field("region"))))
    step = field("step") or "10"
    settings = new_settings(field("timezone"), country, int(step) if step.isdecimal() else 0)
    language = field("language") or settings.language
    return validated(Settings, settings.model_dump() | {"language": language}, "")


def _page(request: Request, status: int, **values: Any) -> Response:
    language = preferred_language(request) or "en"
    nonce = secrets.token_urlsafe(16)
    html = render_report(
        "admin/first_run.html",
        Locale(language, "USD", "UTC"),
        **{"error": None, "posted": {}} | values,
        is_refused=status == 403,
        nonce=nonce,
        countries=choices.countries(language),
        regions=choices.regions(),
        time_zones=choices.time_zones(),
    )
    response = HTMLResponse(html, status)
    add_security_headers(response.headers, nonce)
    return response
