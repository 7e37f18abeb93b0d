"""The flags of `token`."""

from argparse import SUPPRESS

from meshcast.cli.arguments.common import NewCommand, add_workspace


def add_commands(new_command: NewCommand) -> None:
    token = new_command("token", "add, list, revoke or clear access tokens")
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
    list_ = actions.add_parser("list", help="show every token's id and scope")
    clear = actions.add_parser("clear", help="revoke them all, and need none on loopback again")
    for action in (add, revoke, list_, clear):
        add_workspace(action, SUPPRESS)
