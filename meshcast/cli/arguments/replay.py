"""The flags of `replay`."""

from meshcast.cli.arguments.common import (
    NewCommand,
    add_feeds,
    add_kafka,
    add_out,
    add_period,
    add_speed,
    within,
)


def add_commands(new_command: NewCommand) -> None:
    replay = new_command("replay", "push stored history through the live engine")
    add_period(replay)
    add_speed(replay, None, "default: as fast as possible")
    add_feeds(replay, "--cut", "silence a feed from --from on")
    destination = replay.add_mutually_exclusive_group()
    add_out(destination)
    add_kafka(destination, "publish the readings there, instead of forecasting")
    destination.add_argument(
        "--port", type=within(0, 65535), metavar="N", help="show it on the pages, at --speed or 300"
    )
