"""The flags of `connect` and `sync`. Each type of source declares its own."""

from argparse import SUPPRESS, ArgumentParser

from meshcast.cli.arguments.common import NewCommand, add_workspace, within
from meshcast.sources.declaration import TOKEN, Option, SourceType
from meshcast.sources.registry import TYPES


def add_commands(new_command: NewCommand) -> None:
    connect = new_command(
        "connect", "fetch from a till, a weather service, a folder or a crowd feed"
    )
    action = connect.add_mutually_exclusive_group()
    action.add_argument("--list", action="store_true", help="show each source, and if it works")
    action.add_argument("--remove", metavar="NAME", help="stop fetching; what is stored stays")
    types = connect.add_subparsers(dest="type", metavar="TYPE")
    for declared in TYPES.values():
        summary = declared.summary
        command = types.add_parser(
            declared.name, help=summary, description=summary, allow_abbrev=False
        )
        _add_flags(command, declared)
    connect.set_defaults(usage_error=connect.error)

    sync = new_command("sync", "fetch from the connected sources once; at first, their history")
    sync.add_argument("name", nargs="?", metavar="NAME", help="by default every source")


def _add_flags(command: ArgumentParser, declared: SourceType) -> None:
    add_workspace(command, SUPPRESS)
    command.add_argument("--name", metavar="N", help=f"of this source; default {declared.name}")
    for option in declared.options:
        _add_option(command, option)
    if all(option.name != TOKEN for option in declared.options):
        command.add_argument("--token-env", metavar="VAR", help=SUPPRESS)
    command.add_argument(
        "--base-url",
        metavar="URL",
        help=f"for every call; default {declared.base_url}" if declared.base_url else SUPPRESS,
    )
    command.add_argument(
        "--poll-seconds",
        type=within(0.1, 86400.0),
        metavar="S",
        help=f"between polls of `serve`; default {declared.poll_seconds:g}",
    )


def _add_option(command: ArgumentParser, option: Option) -> None:
    """A flag that is left out gives None, so that only stated options are saved."""
    text = option.help.replace("%", "%%")
    if option.form == "switch":
        command.add_argument(option.flag, action="store_true", default=None, help=text)
        return
    if option.form == "secret":
        text = f"the environment variable with {text}"
    if option.form == "list":
        text += "; may be repeated"
    if option.default is not None:
        text += f"; default {option.default}"
    command.add_argument(
        option.flag,
        action="append" if option.form == "list" else "store",
        type=int if option.form == "integer" else str,
        choices=option.choices or None,
        required=option.required and option.default is None,
        metavar="VAR" if option.form == "secret" else option.metavar,
        help=text,
    )
