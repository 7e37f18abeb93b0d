"""LINE, through the Messaging API's push endpoint."""

import httpx
import msgspec

from meshcast.alerts.delivery.channels.base import Message, Reply, truncate
from meshcast.alerts.delivery.channels.http import HttpAdapter, Request

PUSH_URL = "https://api.line.me/v2/bot/message/push"
_MAX_TEXT_UNITS = 5000


class Line(HttpAdapter):
    """Pushes a text message to one user or group, directly or through a relay."""

    default_url = PUSH_URL

    def request(self, message: Message) -> Request:
        text = {"type": "text", "text": truncate(message.text, _MAX_TEXT_UNITS)}
        headers = {
            "Authorization": f"Bearer {message.secrets.token}",
            "X-Line-Retry-Key": message.key,
        }
        return Request(msgspec.json.encode({"to": message.channel.to, "messages": [text]}), headers)

    def interpret(self, response: httpx.Response, body: str) -> Reply:
        status = response.status_code
        if status == httpx.codes.CONFLICT:  # an earlier attempt with this key was accepted
            return Reply("delivered", f"status {status}")
        # A 429 for the monthly limit is tried again like any other: it also comes while another
        # delivery only holds some of the quota.
        return super().interpret(response, body)
