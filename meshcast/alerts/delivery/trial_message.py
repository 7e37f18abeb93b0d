"""The test message, by which a user checks that a channel works."""

import uuid
from dataclasses import replace

import pandas as pd

from meshcast.alerts.alert import Alert
from meshcast.alerts.delivery.channels import new_client, send
from meshcast.alerts.delivery.channels.base import Reply
from meshcast.alerts.wording import alert_text
from meshcast.clock import HOUR
from meshcast.i18n import LANGUAGES
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.settings.alerts import Channel


def send_test(workspace: WorkspaceDir, channel: Channel) -> Reply:
    """One attempt, past the outbox."""
    settings = workspace.settings
    now = pd.Timestamp.now("UTC").floor("s").tz_convert(settings.timezone)
    times = now.to_pydatetime(), (now + HOUR).to_pydatetime()
    alert = Alert(f"test|{uuid.uuid4()}", "test", channel.name, *times)
    text: dict[str, str] = {
        language: alert_text(alert, settings.locale(language)) for language in LANGUAGES
    }
    with new_client() as client:
        return send(client, channel, replace(alert, text=text), settings.language, workspace.folder)
