"""Any HTTP endpoint. Requests follow Standard Webhooks, which has verifiers in most languages."""

import base64
import hashlib
import hmac
import time

from meshcast.alerts.alert import Alert
from meshcast.alerts.delivery.channels.base import ChannelAdapter, Request, read_secret
from meshcast.workspace.settings.alerts import Channel

_BASE64_PREFIX = "whsec_"


class Webhook(ChannelAdapter):
    """Posts the whole alert as JSON, signed with HMAC-SHA256."""

    def request(self, channel: Channel, alert: Alert, text: str, key: str) -> Request:
        body = alert.to_json().encode()
        timestamp = str(int(time.time()))
        signed = f"{key}.{timestamp}.".encode() + body
        digest = hmac.digest(_signing_key(read_secret(channel.secret_env)), signed, hashlib.sha256)
        headers = {
            "webhook-id": key,
            "webhook-timestamp": timestamp,
            "webhook-signature": f"v1,{base64.b64encode(digest).decode()}",
        }
        return Request(body, headers)


def _signing_key(secret: str) -> bytes:
    if secret.startswith(_BASE64_PREFIX):
        return base64.b64decode(secret.removeprefix(_BASE64_PREFIX))
    return secret.encode()
