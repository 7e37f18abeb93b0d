"""`alerts test`."""

from argparse import Namespace

from meshcast.alerts.delivery.trial_message import send_test
from meshcast.cli.output.terminal import say
from meshcast.errors import MeshcastError, listing
from meshcast.workspace.directory import WorkspaceDir


def run_alerts(args: Namespace) -> None:
    workspace = WorkspaceDir(args.workspace)
    settings = workspace.settings
    names = [channel.name for channel in settings.alerts.channels]
    if not names:
        raise MeshcastError("There are no channels. Add an [[alerts.channels]] to meshcast.toml.")
    if unknown := [name for name in args.channels if name not in names]:
        raise MeshcastError(f"There is no channel {unknown[0]}; there is {listing(names)}.")
    failed = []
    for channel in settings.alerts.channels:
        if args.channels and channel.name not in args.channels:
            continue
        reply = send_test(workspace, channel)
        detail = reply.detail.rstrip(".")
        if reply.outcome == "delivered":
            say(f"{channel.name}: accepted ({detail}).")
        else:
            say(f"{channel.name}: not sent ({detail}).")
            failed.append(channel.name)
    if failed:
        raise MeshcastError(f"The test did not reach {listing(failed)}.")
    say("Check that it shows there: Teams and LINE accept some messages that they never post.")
