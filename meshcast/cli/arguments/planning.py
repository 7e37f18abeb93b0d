"""The flags of `daily` and `retune`."""

from meshcast.cli.arguments.common import NewCommand


def add_commands(command: NewCommand) -> None:
    pass
