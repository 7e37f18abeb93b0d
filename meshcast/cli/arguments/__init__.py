"""Every command and its flags. This package imports nothing that is slow to load."""

from argparse import SUPPRESS, ArgumentParser
from pathlib import Path

from meshcast.cli.arguments import data, hourly, items, planning, serving, watching
from meshcast.cli.arguments.common import add_workspace
from meshcast.version import __version__


def parser() -> ArgumentParser:
    root = ArgumentParser(
        prog="meshcast",
        description="Next-hour restaurant demand from mesh population, weather and POS.",
        epilog="Times without an offset are on the workspace's clock. Start with: meshcast demo",
        allow_abbrev=False,
    )
    root.add_argument("--version", action="version", version=f"meshcast {__version__}")
    add_workspace(root, Path())
    commands = root.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, module: str, summary: str) -> ArgumentParser:
        new = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        new.set_defaults(module=module)
        add_workspace(new, SUPPRESS)
        return new

    for group in (serving, data, hourly, watching, planning, items):
        group.add_commands(command)
    return root
