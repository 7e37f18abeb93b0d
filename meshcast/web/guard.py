"""Middleware that checks every request's origin, rate, size and token, in that order."""

import ipaddress
import logging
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
from meshcast.web.cookies import TOKEN_COOKIE
from meshcast.workspace.storage.damage import REPAIR_ADVICE
from meshcast.workspace.tokens import Token, Tokens

log = logging.getLogger(__name__)

LARGEST_BODY_BYTES = 32 * 2**20
BURST_SECONDS = 10  # a caller may use this many seconds' worth of requests at once
# All that a site's token may call. Each of these routes limits itself to that site.
SITE_ROUTES = {
    "GET": (
        "/",
        "/site",
        "/week",
        "/week.csv",
        "/plan",
        "/monthly",
        "/assortment",
        "/api/v1/forecasts",
        "/api/v1/alerts",
        "/api/v1/week",
    ),
    "POST": ("/api/v1/pos",),
}
_PROBE_PATHS = ("/healthz", "/readyz")
_CLAIM_PATH = "/setup"  # it checks its one-time link itself
_UPLOAD_PATH = "/settings/uploads"
_PUBLIC_PREFIXES = ("/login", "/logout", "/static/")
_READ_METHODS = ("GET", "HEAD")
_MOST_BUCKETS = 100_000  # bounds the rate limiter's memory


class Guard:
    """Refuses requests that fail a check, and adds security headers to every response.

    Tokens are required beyond loopback. They are also required on loopback once there has been one,
    since a proxy may be passing requests on. While they cannot be read, everyone is refused. Routes
    find the `token`, whether the caller is `trusted` with details, and the script `nonce` in
    `request.state`.
    """

    def __init__(self, app: ASGIApp, service: Service, *, exposed: bool) -> None:
        serving = service.workspace.settings.serving
        self._app = app
        self._metrics = service.metrics
        self._exposed = exposed
        self._tokens = Tokens(service.workspace.folder)
        self._logged_stamp: object = None  # of the damaged token file that was last logged
        self._largest_upload_mb = service.workspace.settings.imports.max_file_mb
        self._rate = serving.requests_per_second
        # By caller, least recent first: the requests left, and the time when that was counted.
        self._buckets: dict[str, tuple[float, float]] = {}
        tiles = urlsplit(serving.map_tiles.replace("{s}", "*")) if serving.map_tiles else None
        self._tile_origin = f"{tiles.scheme}://{tiles.netloc}" if tiles else ""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        request = Request(scope)
        request.state.nonce = nonce = secrets.token_urlsafe(16)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                add_security_headers(MutableHeaders(scope=message), nonce, self._tile_origin)
            await send(message)

        try:
            refusal = self._refusal(request)
        except StorageError as error:
            refusal = self._refusal_without_tokens(request, error)
        await (refusal or self._app)(scope, receive, send_with_headers)

    def _refusal_without_tokens(self, request: Request, error: StorageError) -> Response | None:
        if (stamp := self._tokens.stamp()) != self._logged_stamp:
            self._logged_stamp = stamp
            log.error("%s Until then every request is refused.", error)
        if request.scope["path"] == "/healthz":  # a restart would not help
            return None
        return self._refuse("token", 503, f"tokens.json cannot be read. {REPAIR_ADVICE}")

    def _refusal(self, request: Request) -> Response | None:
        """The response that refuses the request, or None if it may go on."""
        path = request.scope["path"]
        needs_token = self._tokens.are_required() or self._exposed
        secret = _secret(request)
        token = self._tokens.find(secret) if secret else None
        request.state.token = token
        request.state.trusted = not needs_token or (token is not None and token.role != "site")
        if path in _PROBE_PATHS:
            return None
        refusal = (
            self._check_origin(request, needs_token=needs_token)
            or self._check_rate(request, token)
            or self._check_size(request)
        )
        if refusal or not needs_token or path.startswith(_PUBLIC_PREFIXES) or path == _CLAIM_PATH:
            return refusal
        return self._check_token(request, token)

    def _check_origin(self, request: Request, *, needs_token: bool) -> Response | None:
        # Without tokens the Host must be loopback. Otherwise an attacker could point a name of
        # theirs at loopback (DNS rebinding), and their page would count as the same origin.
        host_is_allowed = needs_token or is_loopback(request.headers.get("host", ""))
        if is_cross_origin(request) or not host_is_allowed:
            return self._refuse("origin", 403, "Requests from other origins are refused.")
        return None

    def _check_rate(self, request: Request, token: Token | None) -> Response | None:
        client_address = request.client.host if request.client else ""
        wait_seconds = self._take_from_bucket(token.hash if token else client_address)
        if not wait_seconds:
            return None
        response = self._refuse("rate", 429, f"At most {self._rate:g} requests a second.")
        response.headers["Retry-After"] = str(math.ceil(wait_seconds))
        return response

    def _check_size(self, request: Request) -> Response | None:
        length = request.headers.get("content-length", "")
        path = request.scope["path"]
        if request.method == "POST" and path.startswith(("/settings", "/setup/")):
            # Forms are written to disk as they come, so their size must be known beforehand.
            if "transfer-encoding" in request.headers:
                return self._refuse("size", 411, "A form must state its length.")
            if path == _UPLOAD_PATH:
                if length.isdecimal() and int(length) > self._largest_upload_mb * 1_000_000:
                    cause = f"An upload may have {self._largest_upload_mb:,} MB."
                    return self._refuse("size", 413, f"{cause} See imports.max_file_mb.")
                return None
        if length.isdecimal() and int(length) > LARGEST_BODY_BYTES:
            return self._refuse("size", 413, f"A message may have {LARGEST_BODY_BYTES >> 20} MiB.")
        return None

    def _check_token(self, request: Request, token: Token | None) -> Response | None:
        if token is not None:
            if _permits(token, request):
                return None
            return self._refuse("token", 403, "This token does not allow that.")
        if request.method == "GET" and "text/html" in request.headers.get("accept", ""):
            page = f"{request.scope['path']}?{request.url.query}"
            # Relative, so that it holds under a proxy's sub-path.
            root = "../" * (request.scope["path"].count("/") - 1) or "./"
            return RedirectResponse(f"{root}login?next={quote(page, safe='')}", 303)
        response = self._refuse(
            "token", 401, "Send a valid token as `Authorization: Bearer TOKEN`."
        )
        response.headers["WWW-Authenticate"] = "Bearer"
        return response

    def _refuse(self, cause: str, status: int, detail: str) -> Response:
        self._metrics.requests_refused.labels(cause).inc()
        return JSONResponse({"detail": detail}, status)

    def _take_from_bucket(self, caller: str) -> float:
        """Takes one request from the caller's bucket and returns 0, or the seconds until it can."""
        now = time.monotonic()
        capacity = max(1, self._rate * BURST_SECONDS)
        left, counted_at = self._buckets.pop(caller, (capacity, now))
        left = min(capacity, left + (now - counted_at) * self._rate)
        is_allowed = left >= 1
        self._buckets[caller] = (left - 1 if is_allowed else left, now)
        if len(self._buckets) > _MOST_BUCKETS:
            del self._buckets[next(iter(self._buckets))]
        return 0 if is_allowed else (1 - left) / self._rate


def only_site(request: Request) -> str | None:
    """The one site that a site's token may see or post for. None for every other caller."""
    token: Token | None = request.state.token
    return None if token is None else token.site


def add_security_headers(headers: MutableHeaders, nonce: str, image_origin: str = "") -> None:
    """Pages may load only the app's own files, and images from `image_origin`."""
    headers["Content-Security-Policy"] = (
        f"default-src 'self'; script-src 'self' 'nonce-{nonce}'; base-uri 'none'; "
        f"style-src 'self' 'unsafe-inline'; img-src 'self' data: {image_origin}; "
        "form-action 'self'; frame-ancestors 'none'"
    )
    headers["Cross-Origin-Resource-Policy"] = "same-origin"
    headers["X-Content-Type-Options"] = "nosniff"
    headers.setdefault("Cache-Control", "no-store")


def _secret(request: Request) -> str:
    """The bearer token, or else the token in the cookie. Empty if there is neither."""
    scheme, _, secret = request.headers.get("authorization", "").partition(" ")
    return secret.strip() if scheme.lower() == "bearer" else request.cookies.get(TOKEN_COOKIE, "")


def _permits(token: Token, request: Request) -> bool:
    if token.role == "admin":
        return True
    if token.role == "site":
        other_sites = set(request.query_params.getlist("site")) - {token.site, ""}
        return request.scope["path"] in SITE_ROUTES.get(request.method, ()) and not other_sites
    is_read = request.method in _READ_METHODS
    if token.role == "reader":
        return is_read
    return not is_read and request.scope["path"].startswith("/api/v1/")  # a feed only posts data


def is_cross_origin(request: Request) -> bool:
    """Whether a page of another origin made the request. Following a link there does not count."""
    headers = request.headers
    if (fetch_site := headers.get("sec-fetch-site")) is not None:
        is_link = request.method == "GET" and headers.get("sec-fetch-dest") == "document"
        return fetch_site not in ("same-origin", "none") and not is_link
    origin = headers.get("origin")
    return origin is not None and origin.partition("://")[2] != headers.get("host")


def is_loopback(host: str) -> bool:
    """Whether a Host header, or the like, names this machine."""
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False
