"""LINE, through the Messaging API's push endpoint."""

import httpx
import msgspec

from meshcast.alerts.alert import Alert
from meshcast.alerts.delivery.channels.base import (
    ChannelAdapter,
    Reply,
    Request,
    read_secret,
    truncate,
)
from meshcast.workspace.settings.alerts import Channel

PUSH_URL = "https://api.line.me/v2/bot/message/push"
_MAX_TEXT_UNITS = 5000


class Line(ChannelAdapter):
    """Pushes a text message to one user or group, directly or through a relay."""

    def url(self, channel: Channel) -> str:
        return super().url(channel) or PUSH_URL

    def request(self, channel: Channel, alert: Alert, text: str, key: str) -> Request:
        message = {"type": "text", "text": truncate(text, _MAX_TEXT_UNITS)}
        token = read_secret(channel.token_env)
        headers = {"Authorization": f"Bearer {token}", "X-Line-Retry-Key": key}
        return Request(msgspec.json.encode({"to": channel.to, "messages": [message]}), headers)

    def interpret(self, response: httpx.Response, body: str) -> Reply:
        status = response.status_code
        if status == httpx.codes.CONFLICT:  # an earlier attempt with this key was accepted
            return Reply("delivered", f"status {status}")
        # A rate limit and a spent quota have the same status, so the body has to be read. If its
        # wording changes, the alert is merely retried until it expires.
        if status == httpx.codes.TOO_MANY_REQUESTS and "monthly limit" in body:
            return Reply("refused", f"status {status}, the month's messages are spent")
        return super().interpret(response, body)
