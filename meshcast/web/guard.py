"""What every request passes first: its origin, its rate, its size and its token."""

import ipaddress
import math
import secrets
import time
from urllib.parse import quote, urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from meshcast.errors import StorageError
from meshcast.stream.runtime.service import Service
from meshcast.workspace.tokens import Token, Tokens

LARGEST_BODY_BYTES = 32 * 2**20
TOKEN_COOKIE = "meshcast_token"
BURST_SECONDS = 10
_PROBES = ("/healthz", "/readyz")
_OPEN = ("/login", "/logout", "/static/")
_READING = ("GET", "HEAD")
_MOST_BUCKETS = 100_000


class Guard:
    """Tokens are required beyond loopback, and on loopback once any exists, as behind a proxy."""

    def __init__(self, app: ASGIApp, service: Service, *, exposed: bool) -> None:
        self._app, self._metrics, self._exposed = app, service.metrics, exposed
        self._tokens, serving = Tokens(service.workspace.folder), service.workspace.settings.serving
        self._rate = serving.requests_per_second
        self._buckets: dict[str, tuple[float, float]] = {}
        tiles = urlsplit(serving.map_tiles.replace("{s}", "*")) if serving.map_tiles else None
        self._images = f"{tiles.scheme}://{tiles.netloc}" if tiles else ""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        request = Request(scope)
        request.state.nonce = nonce = secrets.token_urlsafe(16)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers["Content-Security-Policy"] = (
                    f"default-src 'self'; script-src 'self' 'nonce-{nonce}'; base-uri 'none'; "
                    f"style-src 'self' 'unsafe-inline'; img-src 'self' data: {self._images}; "
                    "form-action 'self'; frame-ancestors 'none'"
                )
                headers["Cross-Origin-Resource-Policy"] = "same-origin"
                headers["X-Content-Type-Options"] = "nosniff"
                headers.setdefault("Cache-Control", "no-store")
            await send(message)

        try:
            refusal = self._refusal(request)
        except StorageError:
            refusal = JSONResponse({"detail": "The tokens cannot be read."}, 503)
        await (refusal or self._app)(scope, receive, send_with_headers)

    def _refusal(self, request: Request) -> Response | None:
        path, headers = request.scope["path"], request.headers
        required = self._exposed or bool(self._tokens.all())
        scheme, _, secret = headers.get("authorization", "").partition(" ")
        secret = (
            secret.strip() if scheme.lower() == "bearer" else request.cookies.get(TOKEN_COOKIE, "")
        )
        token = request.state.token = self._tokens.find(secret) if secret else None
        request.state.trusted = not required or (token is not None and token.role != "site")
        if path in _PROBES:
            return None
        # A name that an attacker has pointed at loopback would make their page our origin.
        if _is_foreign(request) or not (required or _is_loopback(headers.get("host", ""))):
            return self._refuse("origin", 403, "Requests from other origins are refused.")
        if wait := self._wait(
            token.hash if token else request.client.host if request.client else ""
        ):
            response = self._refuse("rate", 429, f"At most {self._rate:g} requests a second.")
            response.headers["Retry-After"] = str(math.ceil(wait))
            return response
        length = headers.get("content-length", "")
        if length.isdecimal() and int(length) > LARGEST_BODY_BYTES:
            return self._refuse("size", 413, f"A message may have {LARGEST_BODY_BYTES >> 20} MiB.")
        if not required or path.startswith(_OPEN):
            return None
        if token is not None:
            return (
                None
                if _permits(token, request)
                else self._refuse("token", 403, "This token does not allow that.")
            )
        if request.method == "GET" and "text/html" in headers.get("accept", ""):
            return RedirectResponse(
                f"/login?next={quote(f'{path}?{request.url.query}', safe='')}", 303
            )
        response = self._refuse(
            "token", 401, "Send a valid token as `Authorization: Bearer TOKEN`."
        )
        response.headers["WWW-Authenticate"] = "Bearer"
        return response

    def _refuse(self, cause: str, status: int, detail: str) -> Response:
        self._metrics.turned_away.labels(cause).inc()
        return JSONResponse({"detail": detail}, status)

    def _wait(self, caller: str) -> float:
        """Takes one request from the caller's bucket, or says how long until there is one."""
        now, full = time.monotonic(), max(1, self._rate * BURST_SECONDS)
        left, then = self._buckets.pop(caller, (full, now))
        left = min(full, left + (now - then) * self._rate)
        self._buckets[caller] = left - (left >= 1), now
        if len(self._buckets) > _MOST_BUCKETS:
            del self._buckets[next(iter(self._buckets))]
        return 0 if left >= 1 else (1 - left) / self._rate


SITE_ROUTES = {
    "GET": (
        "/",
        "/site",
        "/plan",
        "/monthly",
        "/assortment",
        "/api/v1/forecasts",
        "/api/v1/alerts",
    ),
    "POST": ("/api/v1/pos",),
}


def _permits(token: Token, request: Request) -> bool:
    """A site's token gets only the listed routes, each of which keeps to that site."""
    if token.role == "site":
        others = set(request.query_params.getlist("site")) - {token.site, ""}
        return request.scope["path"] in SITE_ROUTES.get(request.method, ()) and not others
    return token.role == "admin" or (token.role == "reader") == (request.method in _READING)


def _is_foreign(request: Request) -> bool:
    """Whether a page of another origin made the request. Following its link is allowed."""
    headers = request.headers
    if (site := headers.get("sec-fetch-site")) is not None:
        is_link = request.method == "GET" and headers.get("sec-fetch-dest") == "document"
        return site not in ("same-origin", "none") and not is_link
    origin = headers.get("origin")
    return origin is not None and origin.partition("://")[2] != headers.get("host")


def _is_loopback(host: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False
