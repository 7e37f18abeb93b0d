"""`status`, which has no flags of its own."""

from meshcast.cli.arguments.common import NewCommand


def add_commands(new_command: NewCommand) -> None:
    new_command("status", "show data, gaps, models and what to do next")
