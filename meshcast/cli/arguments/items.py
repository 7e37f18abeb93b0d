"""The flags of `monthly` and `assortment`."""

from meshcast.cli.arguments.common import NewCommand


def add_commands(command: NewCommand) -> None:
    pass
