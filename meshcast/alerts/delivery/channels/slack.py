"""Slack, through an incoming webhook."""

import re
from dataclasses import replace

import httpx
import msgspec

from meshcast.alerts.delivery.channels.base import Message, Reply, truncate
from meshcast.alerts.delivery.channels.http import HttpAdapter, Request

_MAX_TEXT_UNITS = 3000
_STATUS_WORD = re.compile(r"[a-z_]{1,40}")  # such as "channel_is_archived"


class Slack(HttpAdapter):
    """Posts plain text. Slack has no idempotency key, so it shows a repeated attempt twice."""

    pause_seconds = 1.0

    def request(self, message: Message) -> Request:
        text = truncate(message.text, _MAX_TEXT_UNITS)
        # Unescaped, a name such as "<!channel>" would notify everyone.
        text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
        body = {"text": text, "mrkdwn": False, "unfurl_links": False, "unfurl_media": False}
        return Request(msgspec.json.encode(body))

    def interpret(self, response: httpx.Response, body: str) -> Reply:
        reply = super().interpret(response, body)
        # Any other body might quote the URL, so it is not passed on.
        if _STATUS_WORD.fullmatch(body):
            return replace(reply, detail=f"{reply.detail}, {body}")
        return reply
