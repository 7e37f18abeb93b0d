"""The flags of `check`, `backup` and `restore`."""

from pathlib import Path

from meshcast.cli.arguments.common import NewCommand


def add_commands(new_command: NewCommand) -> None:
    check = new_command("check", "verify every stored file; exits with 1 if any is damaged")
    check.add_argument(
        "--repair",
        action="store_true",
        help="rebuild what can be rebuilt, set the rest aside, and say what is lost",
    )
    check.add_argument(
        "--accept-settings",
        action="store_true",
        help="keep a changed time zone or population step, and stop warning of it",
    )

    backup = new_command("backup", "write a consistent copy of the workspace, even while serving")
    backup.add_argument("--out", type=Path, required=True, metavar="FILE.zip")
    backup.add_argument(
        "--with-secrets", action="store_true", help="include those typed into the settings pages"
    )

    restore = new_command("restore", "make a workspace from a backup, in the empty folder -w")
    restore.add_argument("file", type=Path, metavar="FILE")
