"""`alerts test`."""

import uuid
from argparse import Namespace
from dataclasses import replace

import pandas as pd

from meshcast.alerts.alert import Alert
from meshcast.alerts.delivery.channels import new_client, send
from meshcast.alerts.wording import alert_text
from meshcast.cli.output.terminal import say
from meshcast.clock import HOUR
from meshcast.errors import MeshcastError, listing
from meshcast.i18n import LANGUAGES
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.settings import Settings


def run_alerts(args: Namespace) -> None:
    settings = WorkspaceDir(args.workspace).settings
    names = [channel.name for channel in settings.alerts.channels]
    if not names:
        raise MeshcastError("There are no channels. Add an [[alerts.channels]] to meshcast.toml.")
    if unknown := [name for name in args.channels if name not in names]:
        raise MeshcastError(f"There is no channel {unknown[0]}; there is {listing(names)}.")
    now = pd.Timestamp.now(settings.timezone).floor("s", ambiguous=False)
    failed = []
    with new_client() as client:
        for channel in settings.alerts.channels:
            if args.channels and channel.name not in args.channels:
                continue
            alert = _test_alert(channel.name, now, settings)
            reply = send(client, channel, alert, settings.language)
            detail = reply.detail.rstrip(".")
            if reply.outcome == "delivered":
                say(f"{channel.name}: accepted ({detail}).")
            else:
                say(f"{channel.name}: not sent ({detail}).")
                failed.append(channel.name)
    if failed:
        raise MeshcastError(f"The test did not reach {listing(failed)}.")
    say("Check that it shows there: Teams and LINE accept some messages that they never post.")


def _test_alert(channel_name: str, now: pd.Timestamp, settings: Settings) -> Alert:
    times = now.to_pydatetime(), (now + HOUR).to_pydatetime()
    alert = Alert(f"test|{uuid.uuid4()}", "test", channel_name, *times)
    text: dict[str, str] = {
        language: alert_text(alert, settings.locale(language)) for language in LANGUAGES
    }
    return replace(alert, text=text)
