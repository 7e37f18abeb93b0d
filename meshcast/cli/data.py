"""`init`, `import` and `export`."""

from argparse import Namespace

from meshcast.cli.terminal import progress, say
from meshcast.feeds.export import exported
from meshcast.feeds.intake import Intake
from meshcast.feeds.outputs import write_tables
from meshcast.feeds.source import ReadOptions
from meshcast.workspace.schema import KINDS
from meshcast.workspace.settings import new_settings
from meshcast.workspace.store import Store


def run_init(args: Namespace) -> None:
    folder = args.folder or args.workspace
    Store.create(folder, new_settings(args.timezone, args.country, args.population_step))
    say(f"Made a workspace in {folder}. Next: meshcast import pos FILE -w {folder}")


def run_import(args: Namespace) -> None:
    options = ReadOptions(
        args.site, dict(args.column), args.date_order, args.decimal, args.encoding
    )
    found = Intake(Store(args.workspace)).import_files(
        KINDS[args.kind], args.files, options, progress
    )
    period = f", {found.first:%Y-%m-%d %H:%M} to {found.last:%Y-%m-%d %H:%M}" if found.first else ""
    outcome = "Stored." if found.changed else "Nothing was new."
    say(f"Read {found.rows:,} rows of {args.kind}{period}. {outcome}")
    for note in found.notes:
        say(note)


def run_export(args: Namespace) -> None:
    store, kind = Store(args.workspace), KINDS[args.kind]
    rows = write_tables(
        args.out, exported(store, kind, as_stored=args.as_stored, progress=progress)
    )
    say(f"Wrote {rows:,} rows to {args.out}.")
