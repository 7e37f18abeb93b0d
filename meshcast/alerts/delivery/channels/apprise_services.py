"""Discord, Telegram, ntfy, SMS and the other services that Apprise knows by a URL."""

import logging
from importlib import import_module
from typing import Any

import httpx

from meshcast.alerts.delivery.channels.base import ChannelAdapter, Message, Reply

# Its messages, and those of the libraries under it, may quote the URL, which is the secret.
for _name in ("apprise", "urllib3"):
    logging.getLogger(_name).setLevel(logging.CRITICAL + 1)


class Apprise(ChannelAdapter):
    """Apprise does not say if a failure is final, so each is retried until the alert expires."""

    pause_seconds = 1.0

    def accepts(self, url: str) -> bool:
        return len(_services(url)) > 0

    def deliver(self, message: Message, client: httpx.Client) -> Reply:
        # A zero-width space keeps a name like "@everyone" from notifying a whole server.
        text = message.text.replace("@", "@\u200b")
        sent = _services(message.secrets.url).notify(
            text, body_format="text", interpret_escapes=False, timeout=client.timeout.read or 0
        )
        return (
            Reply("delivered", "sent") if sent else Reply("retried", "the service did not take it")
        )


def _services(url: str) -> Any:
    services = import_module("apprise").Apprise()  # only now, since it is slow to load
    services.add(url)
    return services
