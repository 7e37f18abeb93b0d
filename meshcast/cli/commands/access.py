"""`token` and `alerts test`."""

import uuid
from argparse import Namespace
from dataclasses import replace

import pandas as pd

from meshcast.alerts.alert import Alert
from meshcast.alerts.delivery.channels import new_client, send
from meshcast.alerts.wording import worded
from meshcast.cli.output.terminal import say, show_table
from meshcast.clock import HOUR
from meshcast.errors import MeshcastError, listing
from meshcast.i18n import LANGUAGES
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import SITES
from meshcast.workspace.tokens import Tokens


def run_token(args: Namespace) -> None:
    workspace = WorkspaceDir(args.workspace)
    tokens = Tokens(workspace.folder)
    if args.action == "add":
        token, secret = tokens.add(args.role or "site", args.site, args.name)
        print(secret)
        notes = [f"That is token {token.id}. It is stored as a hash, and cannot be shown again."]
        if args.site is not None and args.site not in set(workspace.history.read(SITES)["site"]):
            notes.append(f"There is no site {args.site} yet; its first POS will create it.")
        say(" ".join(notes), aside=True)
    elif args.action == "revoke":
        tokens.revoke(args.id)
        say(f"Revoked {args.id}.")
    else:
        show_table(
            ["Id", "Role", "Site", "Name", "Created", "State"],
            (
                [
                    t.id,
                    t.role,
                    t.site or "",
                    t.name,
                    f"{t.created:%Y-%m-%d}",
                    "revoked" if t.revoked else "valid",
                ]
                for t in tokens.all().values()
            ),
            left=6,
        )


def run_alerts(args: Namespace) -> None:
    settings = WorkspaceDir(args.workspace).settings
    names = [channel.name for channel in settings.alerts.channels]
    if not names:
        raise MeshcastError("There are no channels. Add an [[alerts.channels]] to meshcast.toml.")
    if unknown := [name for name in args.channels if name not in names]:
        raise MeshcastError(f"There is no channel {unknown[0]}; there is {listing(names)}.")
    now, failed = pd.Timestamp.now(settings.timezone).floor("s", ambiguous=False), []
    with new_client() as client:
        for channel in settings.alerts.channels:
            if channel.name not in (args.channels or names):
                continue
            times = now.to_pydatetime(), (now + HOUR).to_pydatetime()
            alert = Alert(f"test|{uuid.uuid4()}", "test", channel.name, *times)
            text: dict[str, str] = {
                language: worded(alert, settings.locale(language)) for language in LANGUAGES
            }
            reply = send(client, channel, replace(alert, text=text), settings.language)
            sent = reply.outcome == "delivered"
            account = reply.account.rstrip(".")
            say(f"{channel.name}: {'accepted' if sent else 'not sent'} ({account}).")
            failed += [] if sent else [channel.name]
    if failed:
        raise MeshcastError(f"The test did not reach {listing(failed)}.")
    say("Check that it shows there: Teams and LINE accept some messages that they never post.")
