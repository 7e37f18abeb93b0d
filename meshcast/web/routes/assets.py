"""Style sheets and scripts, all served from installed packages."""

import gzip
import re
from functools import cache

from fastapi import APIRouter, HTTPException, Request, Response

from meshcast.web.rendering import asset

router = APIRouter(include_in_schema=False)

_MEDIA_TYPES = {"css": "text/css", "js": "text/javascript"}


@router.get("/static/{name}")
def static(name: str, request: Request) -> Response:
    """Pages put a file's checksum in its URL, so browsers may cache it for good."""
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


@cache
def _compressed(name: str) -> bytes:
    return gzip.compress(asset(name).encode(), compresslevel=6)
