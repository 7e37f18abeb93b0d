"""The flags of `init`, `import`, `export`, `undo` and `remove`."""

from argparse import ArgumentTypeError
from pathlib import Path

from meshcast.cli.arguments.common import NewCommand, add_out

KINDS = ("sites", "cells", "population", "weather", "pos", "events")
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
        "--site",
        metavar="ID",
        help="for POS or events with no site column, or weather with no position",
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
    import_.add_argument("--encoding", help="where it is not detected, such as cp1251")
    import_.add_argument(
        "--timezone", metavar="ZONE", help="of times without an offset, such as UTC"
    )
    import_.add_argument(
        "--unit",
        type=_field_and_unit,
        action="append",
        default=[],
        metavar="FIELD=UNIT",
        help="of a weather variable, such as temperature=F or wind=km/h",
    )
    import_.add_argument(
        "--amount",
        choices=("unit", "line", "order"),
        help="whether the money is a unit price, a line's total or an order's total",
    )
    import_.add_argument(
        "--channel",
        metavar="NAME",
        help="a way of selling, such as a delivery service, whose sales add to the site's others",
    )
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

    undo = new_command("undo", "take back the last import")
    undo.add_argument(
        "--dry-run", action="store_true", help="show what would change, and what else can be undone"
    )

    remove = new_command("remove", "delete stored data, or a site with all that it has")
    remove.add_argument("kind", choices=KINDS, metavar="KIND", help=", ".join(KINDS))
    remove.add_argument("--site", metavar="ID", help="for pos, events and sites; default all")
    remove.add_argument("--from", dest="start", metavar="TIME", help="default the beginning")
    remove.add_argument("--to", dest="end", metavar="TIME", help="not included; default the end")
    remove.add_argument("--yes", action="store_true", help="do not ask")


def _field_and_header(text: str) -> tuple[str, str]:
    return _pair(text, "FIELD=HEADER, such as sales=合計")


def _field_and_unit(text: str) -> tuple[str, str]:
    return _pair(text, "FIELD=UNIT, such as temperature=F")


def _pair(text: str, form: str) -> tuple[str, str]:
    field, equals, value = text.partition("=")
    if not field or not equals:
        raise ArgumentTypeError(f"expected {form}")
    return field.strip(), value
