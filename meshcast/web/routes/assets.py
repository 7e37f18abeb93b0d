"""Style sheets, scripts and icons, all served from installed packages, and the app manifest."""

import gzip
import re
from functools import cache
from importlib.resources import files
from urllib.parse import urlencode

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import JSONResponse

from meshcast.web.rendering import asset

router = APIRouter(include_in_schema=False)

_MEDIA_TYPES = {"css": "text/css", "js": "text/javascript"}
_ICONS = {"icon-192.png": 192, "icon-512.png": 512}  # the sizes that Android asks for


@router.get("/static/{name}")
def static(name: str, request: Request) -> Response:
    """Pages put a file's checksum in its URL, so browsers may cache it for good."""
    if name == "app.webmanifest":
        query = request.query_params
        return _manifest(query.get("site", ""), query.get("name", "meshcast"))
    if name in _ICONS:
        icon = files("meshcast.web").joinpath("static", name).read_bytes()
        return Response(icon, media_type="image/png", headers={"Cache-Control": "max-age=86400"})
    match = re.fullmatch(r"[a-z]+\.(css|js)", name)
    if match is None:
        raise HTTPException(404)
    try:
        content = asset(name).encode()
    except FileNotFoundError:
        raise HTTPException(404) from None
    headers = {"Cache-Control": "max-age=31536000, immutable", "Vary": "Accept-Encoding"}
    if "gzip" in request.headers.get("accept-encoding", ""):
        content = _compressed(name)
        headers["Content-Encoding"] = "gzip"
    return Response(content, media_type=_MEDIA_TYPES[match[1]], headers=headers)


def _manifest(site: str, name: str) -> Response:
    """Lets a phone put a site's page on its home screen.

    Browsers fetch this without the token, so it only repeats what the page put in its URL.
    """
    icons = [
        {
            "src": file,
            "sizes": f"{pixels}x{pixels}",
            "type": "image/png",
            "purpose": "any maskable",
        }
        for file, pixels in _ICONS.items()
    ]
    content = {
        "name": name,
        "start_url": f"../site?{urlencode({'site': site})}" if site else "../",
        "scope": "../",
        "display": "standalone",
        "theme_color": "#131b25",
        "background_color": "#f4f6f8",
        "icons": icons,
    }
    return JSONResponse(content, media_type="application/manifest+json")


@cache
def _compressed(name: str) -> bytes:
    return gzip.compress(asset(name).encode(), compresslevel=6)
