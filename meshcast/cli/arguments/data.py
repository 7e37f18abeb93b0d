"""The flags of the commands that move data in and out."""

from argparse import ArgumentTypeError
from pathlib import Path

from meshcast.cli.arguments.common import NewCommand, add_out

KINDS = ("sites", "cells", "population", "weather", "pos")
_CHOICES = (*KINDS, "zones")


def add_commands(command: NewCommand) -> None:
    init = command("init", "data", "make a workspace")
    init.add_argument("folder", type=Path, nargs="?", metavar="DIR")
    init.add_argument("--timezone", required=True, metavar="TZ", help="such as Asia/Tokyo")
    init.add_argument("--country", required=True, metavar="CC", help="such as JP or AU-VIC")
    init.add_argument("--population-step", type=int, default=10, metavar="MINUTES")

    load = command("import", "data", "store files, all of them or none")
    load.add_argument("kind", choices=_CHOICES, metavar="KIND", help=", ".join(_CHOICES))
    load.add_argument(
        "files", type=Path, nargs="+", metavar="FILE", help="a table, grid, archive or folder"
    )
    load.add_argument(
        "--site", metavar="ID", help="for POS with no site column, or weather with no position"
    )
    load.add_argument(
        "--column",
        type=_mapping,
        action="append",
        default=[],
        metavar="FIELD=HEADER",
        help="read a field from this column; from several, as A,B or FIRST..LAST; or from none",
    )
    load.add_argument(
        "--date-order", choices=("dmy", "mdy", "ymd"), help="where the dates cannot tell"
    )
    load.add_argument("--decimal", choices=("point", "comma"), help="where the numbers cannot tell")
    load.add_argument("--encoding", help="where it is not UTF-8, UTF-16, cp932 or cp1252")
    load.add_argument(
        "--save", metavar="NAME", help="keep these flags for later files and the inbox"
    )
    load.add_argument("--mapping", metavar="NAME", help="use the flags that were saved as NAME")
    load.add_argument(
        "--dry-run", action="store_true", help="show what is understood; store nothing"
    )

    export = command("export", "data", "write stored data back out; POS as hourly totals")
    export.add_argument("kind", choices=_CHOICES, metavar="KIND", help=", ".join(_CHOICES))
    add_out(export, required=True)
    export.add_argument("--as-stored", action="store_true", help="POS rows as they were imported")

    command("status", "models", "show data, gaps, models and what to do next")


def _mapping(text: str) -> tuple[str, str]:
    field, equals, header = text.partition("=")
    if not field or not equals:
        raise ArgumentTypeError("expected FIELD=HEADER, such as sales=合計")
    return field.strip(), header
