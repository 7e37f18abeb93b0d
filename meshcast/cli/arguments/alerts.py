"""The flags of `alerts test`."""

from meshcast.cli.arguments.common import NewCommand


def add_commands(new_command: NewCommand) -> None:
    alerts = new_command("alerts", "send a test message to the channels")
    alerts.add_argument("action", choices=("test",))
    alerts.add_argument("channels", nargs="*", metavar="CHANNEL", help="default all")
