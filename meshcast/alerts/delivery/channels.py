"""Slack, LINE, Teams and the signed webhook: each one's request, and what its replies mean.

Addresses and tokens are secrets. They go into requests and nowhere else, so no error's own text,
which may quote the address, is passed on.
"""

import base64
import hashlib
import hmac
import logging
import os
import re
import time
import uuid
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from typing import Any, Literal

import httpx
import msgspec

from meshcast.alerts.alert import Alert
from meshcast.errors import MeshcastError
from meshcast.i18n import Language
from meshcast.version import __version__
from meshcast.workspace.settings.alerts import Channel

LINE_PUSH = "https://api.line.me/v2/bot/message/push"
TIMEOUT_SECONDS = 10.0
PAUSE_SECONDS = {"slack": 1.0, "teams": 0.25, "line": 0.0, "webhook": 0.0}
_LONGEST_TEXT = {"slack": 3000, "line": 5000, "teams": 6000}  # Teams: well inside 28 KB as UTF-8
_LONGEST_REPLY = 2000

for _name in ("httpx", "httpcore"):  # they log every address that they call
    logging.getLogger(_name).setLevel(logging.WARNING)


@dataclass(frozen=True)
class Reply:
    outcome: Literal["delivered", "retried", "refused"]
    account: str
    wait_seconds: float = 0


def new_client(timeout_seconds: float = TIMEOUT_SECONDS) -> httpx.Client:
    return httpx.Client(timeout=timeout_seconds, headers={"User-Agent": f"meshcast/{__version__}"})


def check_secrets(channel: Channel) -> None:
    for variable in filter(None, (channel.url_env, channel.token_env, channel.secret_env)):
        if not _secret(variable):
            raise MeshcastError(f"Channel {channel.name}: the variable {variable} is not set.")
    if not re.fullmatch(r"https?://[^\s/]\S*", _secret(channel.url_env) or LINE_PUSH):
        raise MeshcastError(f"Channel {channel.name}: {channel.url_env} does not hold a URL.")


def send(client: httpx.Client, channel: Channel, alert: Alert, language: Language) -> Reply:
    """One attempt. Every attempt at one alert has the same body and the same key."""
    try:
        check_secrets(channel)
        body, headers = _request(channel, alert, alert.text[channel.language or language])
        url = _secret(channel.url_env) or LINE_PUSH
        headers["Content-Type"] = "application/json; charset=utf-8"
        with client.stream("POST", url, content=body, headers=headers) as response:
            start = next(response.iter_bytes(), b"")[:_LONGEST_REPLY]
    except MeshcastError as error:
        return Reply("retried", str(error))
    except (httpx.InvalidURL, httpx.LocalProtocolError, ValueError):
        return Reply("refused", "its address, token or secret is malformed")
    except httpx.HTTPError as error:
        timed_out = isinstance(error, httpx.TimeoutException)
        return Reply("retried", "no answer in time" if timed_out else "no connection")
    return _judged(channel, response, start.decode(errors="replace"))


def _request(channel: Channel, alert: Alert, text: str) -> tuple[bytes, dict[str, str]]:
    key = str(uuid.uuid5(uuid.NAMESPACE_URL, f"meshcast:{channel.name}:{alert.id}"))
    if channel.type == "webhook":
        body = alert.to_json().encode()
        return body, _signed(key, body, _secret(channel.secret_env))
    text, headers = _cut(text, _LONGEST_TEXT[channel.type]), {}
    message: dict[str, Any]
    if channel.type == "slack":
        text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
        message = {"text": text, "mrkdwn": False, "unfurl_links": False, "unfurl_media": False}
    elif channel.type == "line":
        message = {"to": channel.to, "messages": [{"type": "text", "text": text}]}
        headers = {"Authorization": f"Bearer {_secret(channel.token_env)}", "X-Line-Retry-Key": key}
    else:
        # A text run is not read as Markdown. It does expand {{DATE(...)}}, hence the gap.
        run = {"type": "TextRun", "text": re.sub(r"\{(?=\{)", "{\u200b", text)}
        card = {
            "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
            "type": "AdaptiveCard",
            "version": "1.4",
            "body": [{"type": "RichTextBlock", "inlines": [run]}],
        }
        attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "content": card}
        message = {"type": "message", "attachments": [attachment]}
    return msgspec.json.encode(message), headers


def _signed(key: str, body: bytes, secret: str) -> dict[str, str]:
    """The Standard Webhooks scheme, which has verifiers in most languages."""
    raw = base64.b64decode(secret[6:]) if secret.startswith("whsec_") else secret.encode()
    stamp = str(int(time.time()))
    digest = hmac.digest(raw, f"{key}.{stamp}.".encode() + body, hashlib.sha256)
    signature = f"v1,{base64.b64encode(digest).decode()}"
    return {"webhook-id": key, "webhook-timestamp": stamp, "webhook-signature": signature}


def _judged(channel: Channel, response: httpx.Response, text: str) -> Reply:
    status, is_line = response.status_code, channel.type == "line"
    account = f"status {status}"
    if channel.type == "slack" and re.fullmatch(r"[a-z_]{1,40}", text):
        account += f", {text}"
    if response.is_success or (is_line and status == httpx.codes.CONFLICT):
        return Reply("delivered", account)
    if is_line and status == httpx.codes.TOO_MANY_REQUESTS and "monthly limit" in text:
        return Reply("refused", f"{account}, the month's messages are spent")
    if response.is_server_error or status in (
        httpx.codes.REQUEST_TIMEOUT,
        httpx.codes.TOO_MANY_REQUESTS,
    ):
        return Reply("retried", account, _retry_after(response.headers.get("Retry-After", "")))
    return Reply("refused", account)


def _retry_after(value: str) -> float:
    try:
        return (
            int(value)
            if value.isdigit()
            else parsedate_to_datetime(value).timestamp() - time.time()
        )
    except ValueError:
        return 0


def _cut(text: str, units: int) -> str:
    """Limits count UTF-16 units, so an emoji is two."""
    encoded = text.encode("utf-16-le")
    if len(encoded) <= 2 * units:
        return text
    return encoded[: 2 * units - 2].decode("utf-16-le", errors="ignore") + "…"


def _secret(variable: str | None) -> str:
    return os.environ.get(variable, "").strip() if variable else ""
