"""The flags of `init`, `import` and `export`."""

from argparse import ArgumentTypeError
from pathlib import Path

from meshcast.cli.arguments.common import NewCommand, add_out

KINDS = ("sites", "cells", "population", "weather", "pos")
_CHOICES = (*KINDS, "zones")


def add_commands(new_command: NewCommand) -> None:
    init = new_command("init", "make a workspace")
    init.add_argument("folder", type=Path, nargs="?", metavar="DIR")
    init.add_argument("--timezone", required=True, metavar="TZ", help="such as Asia/Tokyo")
    init.add_argument("--country", required=True, metavar="CC", help="such as JP or AU-VIC")
    init.add_argument("--population-step", type=int, default=10, metavar="MINUTES")

    import_ = new_command("import", "store files, all of them or none")
    import_.add_argument("kind", choices=_CHOICES, metavar="KIND", help=", ".join(_CHOICES))
    import_.add_argument(
        "files", type=Path, nargs="+", metavar="FILE", help="a table, grid, archive or folder"
    )
    import_.add_argument(
        "--site", metavar="ID", help="for POS with no site column, or weather with no position"
    )
    import_.add_argument(
        "--column",
        type=_field_and_header,
        action="append",
        default=[],
        metavar="FIELD=HEADER",
        help="read a field from this column; from several, as A,B or FIRST..LAST; or from none",
    )
    import_.add_argument(
        "--date-order", choices=("dmy", "mdy", "ymd"), help="where the dates cannot tell"
    )
    import_.add_argument(
        "--decimal", choices=("point", "comma"), help="where the numbers cannot tell"
    )
    import_.add_argument("--encoding", help="where it is not UTF-8, UTF-16, cp932 or cp1252")
    import_.add_argument(
        "--save", metavar="NAME", help="keep these flags for later files and the inbox"
    )
    import_.add_argument("--mapping", metavar="NAME", help="use the flags that were saved as NAME")
    import_.add_argument(
        "--dry-run", action="store_true", help="show what is understood; store nothing"
    )

    export = new_command("export", "write stored data back out; POS as hourly totals")
    export.add_argument("kind", choices=_CHOICES, metavar="KIND", help=", ".join(_CHOICES))
    add_out(export, required=True)
    export.add_argument("--as-stored", action="store_true", help="POS rows as they were imported")


def _field_and_header(text: str) -> tuple[str, str]:
    field, equals, header = text.partition("=")
    if not field or not equals:
        raise ArgumentTypeError("expected FIELD=HEADER, such as sales=合計")
    return field.strip(), header
