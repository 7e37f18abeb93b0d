"""Any HTTP endpoint. Requests follow Standard Webhooks, which has verifiers in most languages."""

import base64
import hashlib
import hmac
import time

from meshcast.alerts.delivery.channels.base import Message
from meshcast.alerts.delivery.channels.http import HttpAdapter, Request

_BASE64_PREFIX = "whsec_"


class Webhook(HttpAdapter):
    """Posts the whole alert as JSON, signed with HMAC-SHA256."""

    def request(self, message: Message) -> Request:
        body = message.alert.to_json().encode()
        timestamp = str(int(time.time()))
        signed = f"{message.key}.{timestamp}.".encode() + body
        digest = hmac.digest(_signing_key(message.secrets.secret), signed, hashlib.sha256)
        headers = {
            "webhook-id": message.key,
            "webhook-timestamp": timestamp,
            "webhook-signature": f"v1,{base64.b64encode(digest).decode()}",
        }
        return Request(body, headers)


def _signing_key(secret: str) -> bytes:
    if secret.startswith(_BASE64_PREFIX):
        # The reference verifier takes a secret without its padding, and extra padding is ignored.
        return base64.b64decode(secret.removeprefix(_BASE64_PREFIX) + "==")
    return secret.encode()
