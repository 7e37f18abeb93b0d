"""HTTP for sources: pacing, retries, token renewal, limits on a reply, and safe redirects."""

import logging
import math
import random
import threading
import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from typing import Any, TypeVar

import httpx
import msgspec

from meshcast.sources.failures import Reason, SourceError, StoppedError
from meshcast.sources.secrets import Redactor
from meshcast.version import __version__

# httpx logs each request's URL, and some services take their key in it.
logging.getLogger("httpx").setLevel(logging.WARNING)
logging.getLogger("httpcore").setLevel(logging.WARNING)

Shape = TypeVar("Shape")

MOST_REPLY_BYTES = 64 * 2**20  # decompressed; a full page of large orders is about 20 MB
TIMEOUT_SECONDS = 30.0  # of silence; a whole reply may take `_TIMEOUTS_PER_REPLY` times as long
REQUESTS_PER_SECOND = 10.0  # for a service that publishes no limit
FIRST_RETRY_SECONDS = 0.5  # doubles with each retry
_TIMEOUTS_PER_REPLY = 3
_ATTEMPTS = 5  # about 8 s of waiting in all; beyond that the next poll is the retry
_SILENT_ATTEMPTS = 2  # of those, how many may end in a time-out
_LONGEST_INLINE_WAIT_SECONDS = 60  # a longer Retry-After ends the poll, and delays the next
_LONGEST_WAIT_SECONDS = 86_400  # a Retry-After beyond this is taken for a mistake
_MOST_REDIRECTS = 5
_RENEWAL_SHARE = 0.9  # of a token's life, after which it is renewed
_QUOTED_CHARACTERS = 160  # of a service's own explanation
_EXPLANATION_KEYS = ("code", "error", "title", "detail", "message", "reason", "error_description")


@dataclass(frozen=True)
class Reply:
    """A whole response."""

    status: int
    headers: httpx.Headers
    body: bytes

    def parse(self, shape: type[Shape]) -> Shape:
        """The JSON body as a msgspec type. Fields that `shape` does not name are never decoded.

        Numbers may be written as strings. Anything else that does not fit is a `SourceError`.
        """
        try:
            return msgspec.json.decode(self.body, type=shape, strict=False)
        except msgspec.ValidationError as error:
            cause = f"The reply is not in the expected form: {error}."
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            cause = "The reply is not valid JSON."
        raise SourceError(Reason.BAD_REPLY, cause)


@dataclass(frozen=True)
class AccessToken:
    """A bearer token, and how long it lasts from now."""

    value: str
    seconds: float = math.inf


class Http:
    """One source's connection to its service. Every failure is a `SourceError`.

    A source may set `requests_per_second`, add to `headers`, and set `log_in`, which is then called
    for a bearer token at first, when that is about to expire, and when the service refuses it.
    """

    def __init__(self, base_url: str, redactor: Redactor, stopping: threading.Event) -> None:
        self.base_url = base_url
        self.requests_per_second = REQUESTS_PER_SECOND
        self.headers = {"User-Agent": f"meshcast/{__version__}"}
        self.log_in: Callable[[], AccessToken] | None = None
        self._redactor = redactor
        self._stopping = stopping
        self._client: httpx.Client | None = None
        self._token: str | None = None
        self._renew_at = 0.0  # monotonic, like the next
        self._next_request_at = 0.0

    def get(self, url: str, params: Mapping[str, Any] | None = None, **options: Any) -> Reply:
        """`request`, for a GET."""
        return self.request("GET", url, params=params, **options)

    def request(
        self,
        method: str,
        url: str,
        *,
        headers: Mapping[str, str] | None = None,
        accept: Collection[int] = (),
        bearer: bool = True,
        **content: Any,
    ) -> Reply:
        """Send a request, which must be safe to repeat. A `url` starting with / is on `base_url`.

        Returns a reply whose status is 2xx or in `accept`. `content` is httpx's `params`, `json` or
        `data`. Without `bearer` no token is sent, as when logging in.
        """
        url = self.base_url + url if url.startswith("/") else url
        sent = self.headers | dict(headers or {})
        if bearer and self.log_in:
            reply = self._with_token(self.log_in, method, url, sent, content)
        else:
            reply = self._with_retries(method, url, sent, content)
        if httpx.codes.is_success(reply.status) or reply.status in accept:
            return reply
        raise self.refusal(reply)

    def refusal(self, reply: Reply) -> SourceError:
        """The error that an unsuccessful reply stands for."""
        reason = Reason.BAD_REPLY
        if reply.status in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN):
            reason = Reason.DENIED
        elif reply.status == httpx.codes.TOO_MANY_REQUESTS:
            reason = Reason.RATE_LIMITED
        elif _is_temporary(reply.status):
            reason = Reason.UNREACHABLE
        # Redacted before it is cut, which could leave half of a secret.
        said = self._redactor.redact(_explanation(reply.body))[:_QUOTED_CHARACTERS].rstrip(". ")
        message = f"The service answered with status {reply.status}{f' ({said})' if said else ''}."
        return SourceError(reason, message, wait_seconds=retry_after_seconds(reply.headers))

    def pause(self, seconds: float) -> None:
        """Wait, unless the service is shutting down."""
        if self._stopping.wait(max(seconds, 0)):
            raise StoppedError

    def close(self) -> None:
        """Drop the connections. The token is kept, and a later request connects again."""
        if self._client is not None:
            self._client.close()
            self._client = None

    def _with_token(
        self,
        log_in: Callable[[], AccessToken],
        method: str,
        url: str,
        headers: dict[str, str],
        content: dict[str, Any],
    ) -> Reply:
        def send() -> Reply:
            authorised = headers | {"Authorization": f"Bearer {self._token}"}
            return self._with_retries(method, url, authorised, content)

        if self._token is None or time.monotonic() >= self._renew_at:
            self._renew(log_in)
        reply = send()
        if reply.status == httpx.codes.UNAUTHORIZED:
            refused = self._token
            self._renew(log_in)
            if self._token != refused:
                reply = send()
        return reply

    def _renew(self, log_in: Callable[[], AccessToken]) -> None:
        self._token = None
        token = log_in()
        self._token = self._redactor.add(token.value)
        self._renew_at = time.monotonic() + token.seconds * _RENEWAL_SHARE

    def _with_retries(
        self, method: str, url: str, headers: dict[str, str], content: dict[str, Any]
    ) -> Reply:
        timeouts = 0
        for attempt in range(_ATTEMPTS):
            try:
                reply = self._following_redirects(method, url, headers, content)
            except (httpx.InvalidURL, httpx.LocalProtocolError, UnicodeEncodeError):
                # The library's own message would quote the value.
                cause = "The address or a secret has a character that HTTP does not allow."
                raise SourceError(Reason.SETTINGS, cause) from None
            except httpx.HTTPError as error:
                timeouts += isinstance(error, httpx.TimeoutException)
                detail = self._redactor.redact(str(error)) or type(error).__name__
                cause = f"No whole answer came from {httpx.URL(url).host} ({detail})."
                failure = SourceError(Reason.UNREACHABLE, cause)
            else:
                if not _is_temporary(reply.status):
                    return reply
                failure = self.refusal(reply)
            is_last = attempt == _ATTEMPTS - 1 or timeouts == _SILENT_ATTEMPTS
            if is_last or failure.wait_seconds > _LONGEST_INLINE_WAIT_SECONDS:
                break
            backoff = FIRST_RETRY_SECONDS * 2**attempt * random.uniform(0.75, 1.25)
            self.pause(failure.wait_seconds or backoff)
        raise failure

    def _following_redirects(
        self, method: str, url: str, headers: dict[str, str], content: dict[str, Any]
    ) -> Reply:
        if self._client is None:
            self._client = httpx.Client(timeout=TIMEOUT_SECONDS)
        request = self._client.build_request(method, url, headers=headers, **content)
        for _ in range(_MOST_REDIRECTS + 1):
            reply, redirected = self._exchange(self._client, request)
            if redirected is None:
                return reply
            # A secret can be in a header, the path or the body, so none of the request may go.
            if self._redactor and _origin(redirected.url) != _origin(request.url):
                raise SourceError(
                    Reason.BAD_REPLY,
                    f"The service redirects to another address, on {redirected.url.host}. "
                    "Secrets are not sent there.",
                    remedy="If the service has really moved, connect again with --base-url.",
                )
            request = redirected
        raise SourceError(Reason.BAD_REPLY, "The service redirects without end.")

    def _exchange(
        self, client: httpx.Client, request: httpx.Request
    ) -> tuple[Reply, httpx.Request | None]:
        """The reply, and the request that it redirects to, if any."""
        self.pause(self._next_request_at - time.monotonic())
        self._next_request_at = time.monotonic() + 1 / self.requests_per_second
        deadline = time.monotonic() + TIMEOUT_SECONDS * _TIMEOUTS_PER_REPLY
        response = client.send(request, stream=True)
        try:
            body = bytearray()
            for chunk in response.iter_bytes():
                body += chunk
                if len(body) > MOST_REPLY_BYTES:
                    cause = f"The reply is larger than {MOST_REPLY_BYTES // 2**20} MB."
                    raise SourceError(Reason.BAD_REPLY, cause)
                if time.monotonic() > deadline:
                    raise httpx.ReadTimeout("the reply took too long")
                self.pause(0)
        finally:
            response.close()
        return Reply(response.status_code, response.headers, bytes(body)), response.next_request


def retry_after_seconds(headers: httpx.Headers) -> float:
    """Read `Retry-After`, which is a number of seconds or a date. 0 if absent or malformed."""
    value = headers.get("Retry-After", "")
    try:
        seconds = float(value)
    except ValueError:
        try:
            seconds = parsedate_to_datetime(value).timestamp() - time.time()
        except ValueError:
            return 0
    return min(seconds, _LONGEST_WAIT_SECONDS) if seconds > 0 else 0


def _is_temporary(status: int) -> bool:
    busy = (httpx.codes.REQUEST_TIMEOUT, httpx.codes.TOO_MANY_REQUESTS)
    return status in busy or httpx.codes.is_server_error(status)


def _origin(url: httpx.URL) -> tuple[str, str, int | None]:
    return url.scheme, url.host, url.port


def _explanation(body: bytes) -> str:
    """What a JSON error says of itself, under the keys that services commonly use."""
    try:
        error = msgspec.json.decode(body)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return ""
    if not isinstance(error, dict):
        return ""
    if isinstance(listed := error.get("errors"), list) and listed and isinstance(listed[0], dict):
        error = listed[0]
    texts = (error.get(key) for key in _EXPLANATION_KEYS)
    return ": ".join(" ".join(text.split()) for text in texts if text and isinstance(text, str))
