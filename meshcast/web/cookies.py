"""Cookies that hold a secret."""

from starlette.requests import Request
from starlette.responses import Response

TOKEN_COOKIE = "meshcast_token"
_YEAR_SECONDS = 365 * 86_400


def set_secret_cookie(request: Request, response: Response, name: str, secret: str) -> None:
    """Scripts cannot read it, and a browser that came by HTTPS never sends it without."""
    response.set_cookie(name, secret, _YEAR_SECONDS, secure=_came_by_https(request), httponly=True)


def _came_by_https(request: Request) -> bool:
    """A proxy at any address is believed, since a false claim only makes the cookie stricter."""
    headers = request.headers
    return (
        request.url.scheme == "https"
        or headers.get("origin", "").startswith("https://")
        or headers.get("x-forwarded-proto", "").lower().startswith("https")
        or "proto=https" in headers.get("forwarded", "").lower().replace('"', "")
    )
