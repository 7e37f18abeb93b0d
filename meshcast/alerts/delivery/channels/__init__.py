"""Makes one attempt to send an alert to a channel. Each type of channel has a module here.

To add a type:

1. Subclass `http.HttpAdapter`, or else `base.ChannelAdapter`, in a new module. `teams.py` is the
   shortest example.
2. Add it to `ADAPTERS` below.
3. Add its name and the settings that it needs to `workspace/settings/alerts.py`.

URLs and tokens are secrets, and go into requests only. An HTTP error's own text may quote the
URL, so it is never logged or returned.
"""

import logging
import uuid
from pathlib import Path

import httpx

from meshcast.alerts.alert import Alert
from meshcast.alerts.delivery.channels.apprise_services import Apprise
from meshcast.alerts.delivery.channels.base import ChannelAdapter, Message, Reply, Secrets
from meshcast.alerts.delivery.channels.line import Line
from meshcast.alerts.delivery.channels.slack import Slack
from meshcast.alerts.delivery.channels.smtp import Email
from meshcast.alerts.delivery.channels.teams import Teams
from meshcast.alerts.delivery.channels.webhook import Webhook
from meshcast.errors import MeshcastError
from meshcast.i18n import Language
from meshcast.version import __version__
from meshcast.workspace.secrets import stored_secret
from meshcast.workspace.settings.alerts import Channel, ChannelType

ADAPTERS: dict[ChannelType, ChannelAdapter] = {
    "slack": Slack(),
    "line": Line(),
    "teams": Teams(),
    "webhook": Webhook(),
    "email": Email(),
    "apprise": Apprise(),
}
TIMEOUT_SECONDS = 10.0

for _name in ("httpx", "httpcore"):  # at lower levels they log every URL that they call
    logging.getLogger(_name).setLevel(logging.WARNING)


def new_client(timeout_seconds: float = TIMEOUT_SECONDS) -> httpx.Client:
    return httpx.Client(timeout=timeout_seconds, headers={"User-Agent": f"meshcast/{__version__}"})


def secrets_of(channel: Channel, folder: Path | None) -> Secrets:
    """From the environment, or else from the workspace in `folder`.

    Raises `MeshcastError` if one of them is unset, or the address is of the wrong form.
    """
    values = []
    for variable in (channel.url_env, channel.token_env, channel.secret_env):
        values.append(stored_secret(folder, variable) if variable else "")
        if variable and not values[-1]:
            raise MeshcastError(f"Channel {channel.name}: the variable {variable} is not set.")
    secrets = Secrets(*values)
    if not ADAPTERS[channel.type].accepts(secrets.url):
        raise MeshcastError(f"Channel {channel.name}: {channel.url_env} does not hold a URL.")
    return secrets


def send(
    client: httpx.Client,
    channel: Channel,
    alert: Alert,
    language: Language,
    folder: Path | None = None,
) -> Reply:
    """Make one attempt. All attempts at one alert have the same body and idempotency key.

    `language` applies if the channel has none of its own. `folder` is as in `secrets_of`.
    """
    try:
        secrets = secrets_of(channel, folder)
    except MeshcastError as error:
        return Reply("retried", str(error))
    text = alert.text[channel.language or language]
    key = str(uuid.uuid5(uuid.NAMESPACE_URL, f"meshcast:{channel.name}:{alert.id}"))
    return ADAPTERS[channel.type].deliver(Message(channel, secrets, alert, text, key), client)
