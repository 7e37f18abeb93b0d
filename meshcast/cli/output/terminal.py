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
_PIPE_WIDTH = 200  # characters; wide, so that a table's rows are seldom wrapped in a file


def say(text: str = "", *, to_stderr: bool = False) -> None:
    """Prints a line. Use `to_stderr` for a remark beside output that a script may capture."""
    _write(without_control_codes(text) + "\n", sys.stderr if to_stderr else sys.stdout)


def show_table(
    headers: Sequence[str], rows: Iterable[Sequence[str]], *, text_columns: int = 1
) -> None:
    """The first `text_columns` are aligned left. The rest are numbers, and aligned right."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for number, header in enumerate(headers):
        table.add_column(
            Text(header), justify="left" if number < text_columns else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(without_control_codes(cell)) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else _PIPE_WIDTH)
    with console.capture() as captured:
        console.print(table)
    _write(captured.get(), sys.stdout)


def _write(text: str, stream: TextIO) -> None:
    """If the pipe is closed, as by `head`, drops the output so that the command can finish."""
    try:
        print(text, end="", file=stream, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def amount(value: float) -> str:
    """A forecast or a sum, with one decimal if it is below 1,000. NaN is a dash."""
    if math.isnan(value):
        return "-"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.1f}"


def formatted(value: float, style: str) -> str:
    """Like `format`, but NaN is a dash."""
    return "-" if math.isnan(value) else format(value, style)


def progress(steps: Sequence[Step], description: str) -> Iterator[Step]:
    """Yields the steps, showing a bar on a terminal and an occasional line elsewhere."""
    if sys.stderr.isatty():
        yield from track(steps, description, console=Console(stderr=True), transient=True)
        return
    last_printed = time.monotonic()
    for done, step in enumerate(steps):
        if time.monotonic() - last_printed >= _LOG_EVERY_SECONDS:
            print(f"{description}: {done} of {len(steps)}", file=sys.stderr, flush=True)
            last_printed = time.monotonic()
        yield step


def without_control_codes(text: str) -> str:
    """Replaces every control character except the line feed with a question mark."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", text)
