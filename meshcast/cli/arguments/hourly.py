"""The flags of the commands around the hourly forecast."""

from argparse import ArgumentParser

from meshcast.cli.arguments.common import (
    NewCommand,
    add_kafka,
    add_out,
    add_period,
    add_report,
    add_speed,
    within,
)

FEEDS = ("population", "weather", "pos")
RECIPES = ("live", "paper")


def add_commands(command: NewCommand) -> None:
    train = command("train", "models", "train a model and put it in use")
    train.add_argument("--until", metavar="TIME", help="use only what had arrived by then")
    _recipe(train)
    train.add_argument(
        "--search",
        type=within(0, 1000),
        default=0,
        metavar="N",
        help="try N random parameter sets",
    )

    command("rollback", "models", "put the previous model back in use")

    forecast = command("forecast", "models", "forecast the next three hours")
    forecast.add_argument("--at", metavar="TIME", help="the issue time; default now")
    add_out(forecast)

    backtest = command("backtest", "models", "fit before a time and test on what came after")
    add_period(backtest)
    _recipe(backtest)
    backtest.add_argument(
        "--lead",
        type=within(0, 179),
        default=0,
        metavar="MINUTES",
        help="from issue to the start of the hour; default 0",
    )
    backtest.add_argument(
        "--pos-delay", type=within(0.0, 1440.0), metavar="HOURS", help="instead of the setting"
    )
    _feeds(backtest, "--without", "train and forecast without a feed")
    _feeds(backtest, "--cut", "train with a feed that falls silent at --from")
    add_out(backtest)
    add_report(backtest)
    backtest.add_argument(
        "--alerts",
        action="store_true",
        help="what each sensitivity would have sent; --report has it too",
    )

    replay = command("replay", "replay", "push stored history through the live engine")
    add_period(replay)
    add_speed(replay, None, "default: as fast as possible")
    _feeds(replay, "--cut", "silence a feed from --from on")
    destination = replay.add_mutually_exclusive_group()
    add_out(destination)
    add_kafka(destination, "publish the readings there, instead of forecasting")
    destination.add_argument(
        "--port", type=within(0, 65535), metavar="N", help="show it on the pages, at --speed or 300"
    )


def _recipe(command: ArgumentParser) -> None:
    command.add_argument(
        "--recipe", choices=RECIPES, default=RECIPES[0], help="default %(default)s"
    )


def _feeds(command: ArgumentParser, flag: str, text: str) -> None:
    command.add_argument(
        flag,
        choices=FEEDS,
        action="append",
        default=[],
        metavar="FEED",
        help=f"{text}: {', '.join(FEEDS)}",
    )
