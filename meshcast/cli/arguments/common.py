"""Flags that several commands share."""

from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

Number = TypeVar("Number", int, float)
NewCommand = Callable[[str, str, str], ArgumentParser]  # name, the module that runs it, summary


def add_workspace(command: ArgumentParser, default: object) -> None:
    command.add_argument(
        "-w", "--workspace", type=Path, default=default, metavar="DIR", help="default ."
    )


def add_speed(command: ArgumentParser, default: float | None, note: str) -> None:
    text = f"times faster than real time; {note}"
    command.add_argument(
        "--speed", type=within(0.001, 1e12), default=default, metavar="X", help=text
    )


def add_out(command: ArgumentParser, *, required: bool = False) -> None:
    command.add_argument(
        "--out", type=Path, required=required, metavar="FILE", help=".csv or .parquet"
    )


def add_report(command: ArgumentParser) -> None:
    command.add_argument("--report", type=Path, metavar="FILE.html", help="a page with charts")


def within(low: Number, high: Number) -> Callable[[str], Number]:
    def number(text: str) -> Number:
        value = type(low)(text)
        if not low <= value <= high:
            raise ArgumentTypeError(f"must be from {low:g} to {high:g}")
        return value

    return number
