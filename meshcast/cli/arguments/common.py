"""Flags that several commands share."""

import re
from argparse import ArgumentParser, ArgumentTypeError, _ActionsContainer
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

Number = TypeVar("Number", int, float)
NewCommand = Callable[[str, str], ArgumentParser]  # takes the command's name and its summary

FEEDS = ("population", "weather", "pos")


def add_workspace(command: ArgumentParser, default: object) -> None:
    command.add_argument(
        "-w", "--workspace", type=Path, default=default, metavar="DIR", help="default ."
    )


def add_speed(command: ArgumentParser, default: float | None, note: str) -> None:
    text = f"times faster than real time; {note}"
    command.add_argument(
        "--speed", type=within(0.001, 1e12), default=default, metavar="X", help=text
    )


def add_out(command: _ActionsContainer, *, required: bool = False) -> None:
    command.add_argument(
        "--out", type=Path, required=required, metavar="FILE", help=".csv or .parquet"
    )


def add_kafka(command: _ActionsContainer, text: str) -> None:
    command.add_argument("--kafka", type=_servers, metavar="HOST:PORT", help=text)


def _servers(text: str) -> str:
    servers = [server.strip() for server in text.split(",")]
    if not all(re.fullmatch(r"[^\s/]+:\d{1,5}", server) for server in servers):
        raise ArgumentTypeError("expected HOST:PORT, or several with commas between")
    return ",".join(servers)


def add_period(command: ArgumentParser) -> None:
    command.add_argument("--from", dest="start", required=True, metavar="TIME")
    command.add_argument("--to", dest="end", metavar="TIME", help="not included; default the end")


def add_feeds(command: ArgumentParser, flag: str, text: str) -> None:
    """Adds a flag that names one feed, and may be repeated."""
    command.add_argument(
        flag,
        choices=FEEDS,
        action="append",
        default=[],
        metavar="FEED",
        help=f"{text}: {', '.join(FEEDS)}",
    )


def add_report(command: ArgumentParser) -> None:
    command.add_argument("--report", type=Path, metavar="FILE.html", help="a page with charts")


def within(low: Number, high: Number) -> Callable[[str], Number]:
    """An argument type: a number of the same type as `low`, from `low` to `high` inclusive."""

    def number(text: str) -> Number:
        value = type(low)(text)
        if not low <= value <= high:
            raise ArgumentTypeError(f"must be from {low:g} to {high:g}")
        return value

    return number
