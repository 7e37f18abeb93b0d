"""Every command and its flags. The module of the same name in `commands/` runs the command.

So that help is instant, this package imports nothing that is slow to load. Lists of choices are
therefore repeated here, and tests check them against the real ones.
"""

from argparse import SUPPRESS, ArgumentParser
from functools import partial
from pathlib import Path

from meshcast.cli.arguments import (
    alerts,
    data,
    hourly,
    items,
    kafka,
    planning,
    recovery,
    replay,
    serving,
    sources,
    status,
    tokens,
    zones,
)
from meshcast.cli.arguments.common import add_workspace
from meshcast.version import __version__

# In the order of the help text.
_MODULES = (
    serving,
    sources,
    data,
    status,
    recovery,
    hourly,
    replay,
    zones,
    alerts,
    tokens,
    planning,
    items,
    kafka,
)


def parser() -> ArgumentParser:
    """Parses into a namespace with the `command`, the `module` that runs it, and its flags."""
    root = ArgumentParser(
        prog="meshcast",
        description="Next-hour restaurant demand from mesh population, weather and POS.",
        epilog="Times without an offset are on the workspace's clock. Start with: meshcast demo",
        allow_abbrev=False,
    )
    root.add_argument("--version", action="version", version=f"meshcast {__version__}")
    add_workspace(root, Path())
    commands = root.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def new_command(module_name: str, name: str, summary: str) -> ArgumentParser:
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.set_defaults(module=module_name)
        # A default here would overwrite a -w that was given before the command's name.
        add_workspace(command, SUPPRESS)
        return command

    for module in _MODULES:
        module.add_commands(partial(new_command, module.__name__.rpartition(".")[2]))
    return root
