"""Printing: tables, lines and progress. Users' text is never read as markup or control codes."""

import math
import os
import re
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import TextIO

from rich import box
from rich.console import Console
from rich.progress import track
from rich.table import Table
from rich.text import Text

from meshcast.progress import Step

_LOG_EVERY_SECONDS = 10


def say(text: str = "", *, aside: bool = False) -> None:
    """An aside goes to stderr, so that a script can capture the rest."""
    _write(harmless(text) + "\n", sys.stderr if aside else sys.stdout)


def show_table(headers: Sequence[str], rows: Iterable[Sequence[str]], *, left: int = 1) -> None:
    """The first `left` columns are text, and the rest numbers."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for number, header in enumerate(headers):
        table.add_column(
            Text(header), justify="left" if number < left else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(harmless(cell)) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else 200)
    with console.capture() as captured:
        console.print(table)
    _write(captured.get(), sys.stdout)


def _write(text: str, stream: TextIO) -> None:
    """A reader that leaves early, as `head` does, must not stop the files from being written."""
    try:
        print(text, end="", file=stream, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def amount(value: float) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.1f}"


def formatted(value: float, style: str) -> str:
    return "-" if math.isnan(value) else format(value, style)


def progress(steps: Sequence[Step], description: str) -> Iterator[Step]:
    """A bar on a terminal; elsewhere a line now and then."""
    if sys.stderr.isatty():
        yield from track(steps, description, console=Console(stderr=True), transient=True)
        return
    shown = time.monotonic()
    for done, step in enumerate(steps):
        if time.monotonic() - shown >= _LOG_EVERY_SECONDS:
            print(f"{description}: {done} of {len(steps)}", file=sys.stderr, flush=True)
            shown = time.monotonic()
        yield step


def harmless(text: str) -> str:
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", text)
