"""The flags of `train`, `rollback`, `forecast` and `backtest`."""

from argparse import ArgumentParser

from meshcast.cli.arguments.common import (
    NewCommand,
    add_feeds,
    add_out,
    add_period,
    add_report,
    within,
)

RECIPES = ("live", "paper")


def add_commands(new_command: NewCommand) -> None:
    train = new_command("train", "train a model and put it in use")
    train.add_argument("--until", metavar="TIME", help="use only what had arrived by then")
    _add_recipe(train)
    train.add_argument(
        "--search",
        type=within(0, 1000),
        default=0,
        metavar="N",
        help="try N random parameter sets",
    )

    new_command("rollback", "put the previous model back in use")

    forecast = new_command("forecast", "forecast the next three hours")
    forecast.add_argument("--at", metavar="TIME", help="the issue time; default now")
    add_out(forecast)

    backtest = new_command("backtest", "fit before a time and test on what came after")
    add_period(backtest)
    _add_recipe(backtest)
    backtest.add_argument(
        "--lead",
        type=within(0, 179),
        default=0,
        metavar="MINUTES",
        help="from issue to the start of the hour; default 0",
    )
    backtest.add_argument(
        "--days-ahead",
        type=within(1, 14),
        metavar="N",
        help="test `week` instead: each hour from business days at least N before its own",
    )
    backtest.add_argument(
        "--pos-delay", type=within(0.0, 1440.0), metavar="HOURS", help="instead of the setting"
    )
    add_feeds(backtest, "--without", "train and forecast without a feed")
    add_feeds(backtest, "--cut", "train with a feed that falls silent at --from")
    add_out(backtest)
    add_report(backtest)
    backtest.add_argument(
        "--alerts",
        action="store_true",
        help="what each sensitivity would have sent; --report has it too",
    )


def _add_recipe(command: ArgumentParser) -> None:
    command.add_argument(
        "--recipe", choices=RECIPES, default=RECIPES[0], help="default %(default)s"
    )
