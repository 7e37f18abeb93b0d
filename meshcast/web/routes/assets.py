"""Style sheets and scripts, all served from installed packages."""

import gzip
import re
from functools import cache

from fastapi import APIRouter, HTTPException, Request, Response

from meshcast.web.rendering import asset

router = APIRouter(include_in_schema=False)

_TYPES = {"css": "text/css", "js": "text/javascript"}


@router.get("/static/{name}")
def static(name: str, request: Request) -> Response:
    """Pages name each file with its checksum, so it can be kept for good."""
    match = re.fullmatch(r"[a-z]+\.(css|js)", name)
    try:
        content = asset(name).encode() if match else None
    except FileNotFoundError:
        content = None
    if match is None or content is None:
        raise HTTPException(404)
    headers = {"Cache-Control": "max-age=31536000, immutable", "Vary": "Accept-Encoding"}
    if "gzip" in request.headers.get("accept-encoding", ""):
        content, headers = _compressed(name), headers | {"Content-Encoding": "gzip"}
    return Response(content, media_type=_TYPES[match[1]], headers=headers)


@cache
def _compressed(name: str) -> bytes:
    return gzip.compress(asset(name).encode(), 6)
