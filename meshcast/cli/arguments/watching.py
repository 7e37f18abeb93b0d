"""The flags of the commands for zones, alerts and access."""

from argparse import SUPPRESS

from meshcast.cli.arguments.common import NewCommand, add_out, add_period, add_workspace


def add_commands(command: NewCommand) -> None:
    zones = command("zones", "zones", "list the zones, or remove one")
    zones.add_argument("--remove", metavar="NAME")

    crowd = command("crowd", "zones", "test crowd forecasts and zone alerts on stored population")
    add_period(crowd)
    add_out(crowd)

    alerts = command("alerts", "access", "send a test message to the channels")
    alerts.add_argument("action", choices=("test",))
    alerts.add_argument("channels", nargs="*", metavar="CHANNEL", help="default all")

    token = command("token", "access", "add, list or revoke access tokens")
    actions = token.add_subparsers(dest="action", required=True)
    add = actions.add_parser("add", help="print a new token")
    scope = add.add_mutually_exclusive_group(required=True)
    scope.add_argument("--site", metavar="ID", help="uploads that site's POS and reads its results")
    scope.add_argument(
        "--role",
        choices=("admin", "reader", "feed"),
        help="a reader reads everything, a feed posts readings, and an admin does both",
    )
    add.add_argument("--name", default="", help="whose it is, for the list")
    revoke = actions.add_parser("revoke", help="stop a token from working")
    revoke.add_argument("id", metavar="ID", help="as `token list` shows it")
    for action in (add, revoke, actions.add_parser("list", help="show every token's id and scope")):
        add_workspace(action, SUPPRESS)
