"""`topics`, which has no flags of its own. `--kafka` belongs to `serve` and `replay`."""

from meshcast.cli.arguments.common import NewCommand


def add_commands(new_command: NewCommand) -> None:
    new_command("topics", "print the Kafka topics and ACLs that an administrator must set up")
