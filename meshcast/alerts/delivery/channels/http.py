"""What the channels that take a JSON POST share."""

import re
import time
from abc import abstractmethod
from dataclasses import dataclass, field
from email.utils import parsedate_to_datetime

import httpx

from meshcast.alerts.delivery.channels.base import ChannelAdapter, Message, Reply

_TEMPORARY_STATUSES = (httpx.codes.REQUEST_TIMEOUT, httpx.codes.TOO_MANY_REQUESTS)
_MAX_RESPONSE_BYTES = 2000  # enough for an error message; the rest is not read


@dataclass(frozen=True)
class Request:
    """The JSON body of a POST, and any headers that the service needs."""

    body: bytes
    headers: dict[str, str] = field(default_factory=dict)


class HttpAdapter(ChannelAdapter):
    """Only `request` must be written; the rest have defaults."""

    default_url = ""  # where to post if the channel names no address

    @abstractmethod
    def request(self, message: Message) -> Request:
        """Build the request. It must be the same for every attempt, but for a signature."""

    def interpret(self, response: httpx.Response, body: str) -> Reply:
        """What a response means. `body` is the start of its text."""
        detail = f"status {response.status_code}"
        if response.is_success:
            return Reply("delivered", detail)
        if response.is_server_error or response.status_code in _TEMPORARY_STATUSES:
            return Reply("retried", detail, _retry_after_seconds(response))
        return Reply("refused", detail)

    def accepts(self, url: str) -> bool:
        return bool(re.fullmatch(r"https?://[^\s/]\S*", url or self.default_url))

    def deliver(self, message: Message, client: httpx.Client) -> Reply:
        try:
            request = self.request(message)
            headers = {**request.headers, "Content-Type": "application/json; charset=utf-8"}
            url = message.secrets.url or self.default_url
            with client.stream("POST", url, content=request.body, headers=headers) as response:
                response_start = next(response.iter_bytes(), b"")[:_MAX_RESPONSE_BYTES]
        except (httpx.InvalidURL, httpx.LocalProtocolError, ValueError):
            return Reply("refused", "its address, token or secret is malformed")
        except httpx.TimeoutException:
            return Reply("retried", "no answer in time")
        except httpx.HTTPError:
            return Reply("retried", "no connection")
        return self.interpret(response, response_start.decode(errors="replace"))


def _retry_after_seconds(response: httpx.Response) -> float:
    """Read `Retry-After`, which is a number of seconds or a date. 0 if absent or malformed."""
    value = response.headers.get("Retry-After", "")
    try:
        if value.isdigit():
            return int(value)
        return parsedate_to_datetime(value).timestamp() - time.time()
    except ValueError:
        return 0
