"""Style sheets and scripts, all served from installed packages."""

from fastapi import APIRouter, HTTPException, Response

from meshcast.web.rendering import asset

router = APIRouter(include_in_schema=False)
_TYPES = {"css": "text/css", "js": "text/javascript"}


@router.get("/static/{name}.{extension}")
def static(name: str, extension: str) -> Response:
    try:
        return Response(asset(f"{name}.{extension}"), media_type=_TYPES[extension])
    except (KeyError, OSError, ValueError):
        raise HTTPException(404) from None
