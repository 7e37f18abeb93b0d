"""`status`."""

from argparse import Namespace

from meshcast.cli.output.summaries import show_status
from meshcast.models.status import status
from meshcast.workspace.directory import WorkspaceDir


def run_status(args: Namespace) -> None:
    workspace = WorkspaceDir(args.workspace)
    show_status(workspace, status(workspace))
