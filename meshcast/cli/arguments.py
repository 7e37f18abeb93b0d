"""Every command and its flags. This module imports nothing that is slow to load."""

from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from meshcast.version import __version__

KINDS = ("sites", "cells", "population", "weather", "pos")
FEEDS = ("population", "weather", "pos")
RECIPES = ("live", "paper")
PORT = 8000
Number = TypeVar("Number", int, float)
NewCommand = Callable[[str, str, str], ArgumentParser]


def parser() -> ArgumentParser:
    root = ArgumentParser(
        prog="meshcast",
        description="Next-hour restaurant demand from mesh population, weather and POS.",
        epilog="Times without an offset are on the workspace's clock. Start with: meshcast demo",
        allow_abbrev=False,
    )
    root.add_argument("--version", action="version", version=f"meshcast {__version__}")
    _workspace(root, Path())
    commands = root.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, module: str, summary: str) -> ArgumentParser:
        new = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        new.set_defaults(module=module)
        _workspace(new, SUPPRESS)
        return new

    _serving_commands(command)
    _data_commands(command)
    _model_commands(command)
    return root


def _serving_commands(command: NewCommand) -> None:
    demo = command("demo", "serving", "train on a simulated Tokyo and serve it on a fast clock")
    _port(demo)
    _speed(demo, 300.0, "default %(default)g")

    serve = command("serve", "serving", "take live readings and publish forecasts at every step")
    _port(serve)
    serve.add_argument("--host", default="127.0.0.1", help="default %(default)s")
    serve.add_argument(
        "--clock",
        choices=("auto", "wall"),
        default="auto",
        help="auto follows the readings' times if they are an old recording",
    )


def _data_commands(command: NewCommand) -> None:
    init = command("init", "data", "make a workspace")
    init.add_argument("folder", type=Path, nargs="?", metavar="DIR")
    init.add_argument("--timezone", required=True, metavar="TZ", help="such as Asia/Tokyo")
    init.add_argument("--country", required=True, metavar="CC", help="such as JP or AU-VIC")
    init.add_argument("--population-step", type=int, default=10, metavar="MINUTES")

    load = command("import", "data", "store CSV or Parquet files, all of them or none")
    load.add_argument("kind", choices=KINDS, metavar="KIND", help=", ".join(KINDS))
    load.add_argument("files", type=Path, nargs="+", metavar="FILE")
    load.add_argument("--site", metavar="ID", help="for a file with no site column")
    load.add_argument(
        "--column",
        type=_mapping,
        action="append",
        default=[],
        metavar="FIELD=HEADER",
        help="read a canonical field from a column with another name",
    )
    load.add_argument("--date-order", choices=("dmy", "mdy"), help="where the dates cannot tell")
    load.add_argument("--decimal", choices=("point", "comma"), help="where the numbers cannot tell")
    load.add_argument("--encoding", help="where it is not UTF-8, UTF-16, cp932 or cp1252")

    export = command("export", "data", "write stored data back out; POS as hourly totals")
    export.add_argument("kind", choices=KINDS, metavar="KIND", help=", ".join(KINDS))
    _out(export, required=True)
    export.add_argument("--as-stored", action="store_true", help="POS rows as they were imported")

    command("status", "models", "show data, gaps, models and what to do next")


def _model_commands(command: NewCommand) -> None:
    train = command("train", "models", "train a model and put it in use")
    train.add_argument("--until", metavar="TIME", help="use only what had arrived by then")
    _recipe(train)
    train.add_argument(
        "--search",
        type=_within(0, 1000),
        default=0,
        metavar="N",
        help="try N random parameter sets",
    )

    command("rollback", "models", "put the previous model back in use")

    forecast = command("forecast", "models", "forecast the next three hours")
    forecast.add_argument("--at", metavar="TIME", help="the issue time; default now")
    _out(forecast)

    backtest = command("backtest", "models", "fit before a time and test on what came after")
    _period(backtest)
    _recipe(backtest)
    backtest.add_argument(
        "--lead",
        type=_within(0, 179),
        default=0,
        metavar="MINUTES",
        help="from issue to the start of the hour; default 0",
    )
    backtest.add_argument(
        "--pos-delay", type=_within(0.0, 1440.0), metavar="HOURS", help="instead of the setting"
    )
    _feeds(backtest, "--without", "train and forecast without a feed")
    _feeds(backtest, "--cut", "train with a feed that falls silent at --from")
    _out(backtest)
    backtest.add_argument("--report", type=Path, metavar="FILE.html", help="a page with charts")

    replay = command("replay", "models", "push stored history through the live engine")
    _period(replay)
    _speed(replay, None, "default: as fast as possible")
    _feeds(replay, "--cut", "silence a feed from --from on")
    _out(replay)


def _workspace(command: ArgumentParser, default: object) -> None:
    command.add_argument(
        "-w", "--workspace", type=Path, default=default, metavar="DIR", help="default ."
    )


def _port(command: ArgumentParser) -> None:
    text = "default %(default)s; 0 picks a free one"
    command.add_argument("--port", type=_within(0, 65535), default=PORT, metavar="N", help=text)


def _speed(command: ArgumentParser, default: float | None, note: str) -> None:
    text = f"times faster than real time; {note}"
    command.add_argument(
        "--speed", type=_within(0.001, 1e12), default=default, metavar="X", help=text
    )


def _out(command: ArgumentParser, *, required: bool = False) -> None:
    command.add_argument(
        "--out", type=Path, required=required, metavar="FILE", help=".csv or .parquet"
    )


def _recipe(command: ArgumentParser) -> None:
    command.add_argument(
        "--recipe", choices=RECIPES, default=RECIPES[0], help="default %(default)s"
    )


def _period(command: ArgumentParser) -> None:
    command.add_argument("--from", dest="start", required=True, metavar="TIME")
    command.add_argument("--to", dest="end", metavar="TIME", help="not included; default the end")


def _feeds(command: ArgumentParser, flag: str, text: str) -> None:
    command.add_argument(
        flag,
        choices=FEEDS,
        action="append",
        default=[],
        metavar="FEED",
        help=f"{text}: {', '.join(FEEDS)}",
    )


def _within(low: Number, high: Number) -> Callable[[str], Number]:
    def number(text: str) -> Number:
        value = type(low)(text)
        if not low <= value <= high:
            raise ArgumentTypeError(f"must be from {low:g} to {high:g}")
        return value

    return number


def _mapping(text: str) -> tuple[str, str]:
    field, _, header = text.partition("=")
    if not field or not header:
        raise ArgumentTypeError("expected FIELD=HEADER, such as sales=合計")
    return field.strip(), header
