"""Makes one attempt to send an alert to a channel. Each type of channel has a module here.

To add a type:

1. Subclass `base.ChannelAdapter` in a new module. `teams.py` is the shortest example.
2. Add it to `ADAPTERS` below.
3. Add its name and the settings that it needs to `workspace/settings/alerts.py`.

URLs and tokens are secrets, and go into requests only. An HTTP error's own text may quote the
URL, so it is never logged or returned.
"""

import logging
import re
import uuid

import httpx

from meshcast.alerts.alert import Alert
from meshcast.alerts.delivery.channels.base import ChannelAdapter, Reply, read_secret
from meshcast.alerts.delivery.channels.line import Line
from meshcast.alerts.delivery.channels.slack import Slack
from meshcast.alerts.delivery.channels.teams import Teams
from meshcast.alerts.delivery.channels.webhook import Webhook
from meshcast.errors import MeshcastError
from meshcast.i18n import Language
from meshcast.version import __version__
from meshcast.workspace.settings.alerts import Channel, ChannelType

ADAPTERS: dict[ChannelType, ChannelAdapter] = {
    "slack": Slack(),
    "line": Line(),
    "teams": Teams(),
    "webhook": Webhook(),
}
TIMEOUT_SECONDS = 10.0
_MAX_RESPONSE_BYTES = 2000  # enough for an error message; the rest is not read

for _name in ("httpx", "httpcore"):  # at lower levels they log every URL that they call
    logging.getLogger(_name).setLevel(logging.WARNING)


def new_client(timeout_seconds: float = TIMEOUT_SECONDS) -> httpx.Client:
    return httpx.Client(timeout=timeout_seconds, headers={"User-Agent": f"meshcast/{__version__}"})


def check_secrets(channel: Channel) -> None:
    """Raise `MeshcastError` if one of the channel's variables is unset, or its URL is invalid."""
    for variable in (channel.url_env, channel.token_env, channel.secret_env):
        if variable and not read_secret(variable):
            raise MeshcastError(f"Channel {channel.name}: the variable {variable} is not set.")
    if not re.fullmatch(r"https?://[^\s/]\S*", ADAPTERS[channel.type].url(channel)):
        raise MeshcastError(f"Channel {channel.name}: {channel.url_env} does not hold a URL.")


def send(client: httpx.Client, channel: Channel, alert: Alert, language: Language) -> Reply:
    """Make one attempt. All attempts at one alert have the same body and idempotency key.

    `language` applies if the channel has none of its own.
    """
    adapter = ADAPTERS[channel.type]
    try:
        check_secrets(channel)
        text = alert.text[channel.language or language]
        key = str(uuid.uuid5(uuid.NAMESPACE_URL, f"meshcast:{channel.name}:{alert.id}"))
        request = adapter.request(channel, alert, text, key)
        headers = {**request.headers, "Content-Type": "application/json; charset=utf-8"}
        url = adapter.url(channel)
        with client.stream("POST", url, content=request.body, headers=headers) as response:
            response_start = next(response.iter_bytes(), b"")[:_MAX_RESPONSE_BYTES]
    except MeshcastError as error:
        return Reply("retried", str(error))
    except (httpx.InvalidURL, httpx.LocalProtocolError, ValueError):
        return Reply("refused", "its address, token or secret is malformed")
    except httpx.TimeoutException:
        return Reply("retried", "no answer in time")
    except httpx.HTTPError:
        return Reply("retried", "no connection")
    return adapter.interpret(response, response_start.decode(errors="replace"))
