"""The flags of `zones` and `crowd`."""

from meshcast.cli.arguments.common import NewCommand, add_out, add_period


def add_commands(new_command: NewCommand) -> None:
    zones = new_command("zones", "list the zones, or remove one")
    zones.add_argument("--remove", metavar="NAME")

    crowd = new_command("crowd", "test crowd forecasts and zone alerts on stored population")
    add_period(crowd)
    add_out(crowd)
