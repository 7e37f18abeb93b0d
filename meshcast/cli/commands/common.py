"""What several commands do with their shared flags."""

from argparse import Namespace

import pandas as pd

from meshcast.cli.output.terminal import say
from meshcast.feeds.export.writers import check_destination
from meshcast.feeds.times.timezones import parse_time
from meshcast.workspace.directory import WorkspaceDir


def open_workspace(args: Namespace) -> WorkspaceDir:
    """Also checks any --out and --report, so that a bad path is reported before the slow work."""
    workspace = WorkspaceDir(args.workspace)
    if getattr(args, "out", None):
        check_destination(args.out)
    if getattr(args, "report", None):
        check_destination(args.report, (".html", ".htm"))
    return workspace


def optional_time(workspace: WorkspaceDir, text: str | None, flag: str) -> pd.Timestamp | None:
    """The time that a flag gives, or None if it was left out."""
    return None if text is None else parse_time(text, workspace.clock.timezone, flag)


def period(workspace: WorkspaceDir, args: Namespace) -> tuple[pd.Timestamp, pd.Timestamp | None]:
    """The times of --from and --to."""
    start = parse_time(args.start, workspace.clock.timezone, "--from")
    return start, optional_time(workspace, args.end, "--to")


def say_written(args: Namespace) -> None:
    """Names the files of --out and --report."""
    for path in (args.out, args.report):
        if path:
            say(f"Wrote {path}.")
