"""Slack, through an incoming webhook."""

import re
from dataclasses import replace

import httpx
import msgspec

from meshcast.alerts.alert import Alert
from meshcast.alerts.delivery.channels.base import ChannelAdapter, Reply, Request, truncate
from meshcast.workspace.settings.alerts import Channel

_MAX_TEXT_UNITS = 3000
_STATUS_WORD = re.compile(r"[a-z_]{1,40}")  # such as "channel_is_archived"


class Slack(ChannelAdapter):
    """Posts plain text. Slack has no idempotency key, so it shows a repeated attempt twice."""

    pause_seconds = 1.0

    def request(self, channel: Channel, alert: Alert, text: str, key: str) -> Request:
        text = truncate(text, _MAX_TEXT_UNITS)
        # Unescaped, a name such as "<!channel>" would notify everyone.
        text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
        message = {"text": text, "mrkdwn": False, "unfurl_links": False, "unfurl_media": False}
        return Request(msgspec.json.encode(message))

    def interpret(self, response: httpx.Response, body: str) -> Reply:
        reply = super().interpret(response, body)
        # Any other body might quote the URL, so it is not passed on.
        if _STATUS_WORD.fullmatch(body):
            return replace(reply, detail=f"{reply.detail}, {body}")
        return reply
