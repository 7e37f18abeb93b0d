"""Microsoft Teams, through a Workflows webhook."""

import re

import msgspec

from meshcast.alerts.delivery.channels.base import Message, truncate
from meshcast.alerts.delivery.channels.http import HttpAdapter, Request

_MAX_TEXT_UNITS = 6000  # as UTF-8 this stays well inside the limit of 28 KB a message


class Teams(HttpAdapter):
    """Posts an Adaptive Card. Teams has no idempotency key, so it shows a repeat twice."""

    pause_seconds = 0.25
    most_per_period = (25, 300)  # reported for the Workflows bot

    def request(self, message: Message) -> Request:
        # A TextRun is not read as Markdown, but it does expand {{DATE(...)}}. A zero-width space
        # between the braces prevents that.
        text = re.sub(r"\{(?=\{)", "{\u200b", truncate(message.text, _MAX_TEXT_UNITS))
        card = {
            "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
            "type": "AdaptiveCard",
            "version": "1.4",
            "body": [{"type": "RichTextBlock", "inlines": [{"type": "TextRun", "text": text}]}],
        }
        attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "content": card}
        return Request(msgspec.json.encode({"type": "message", "attachments": [attachment]}))
