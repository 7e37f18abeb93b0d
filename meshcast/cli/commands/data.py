"""`init`, `import` and `export`."""

from argparse import Namespace
from importlib import import_module
from types import ModuleType

from meshcast.cli.output.import_summary import show_import
from meshcast.cli.output.terminal import progress, say
from meshcast.feeds.columns import saved_mappings
from meshcast.feeds.export.history import export_history
from meshcast.feeds.export.writers import write_tables
from meshcast.feeds.importer import Importer
from meshcast.feeds.source import ReadOptions
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import KINDS
from meshcast.workspace.settings import new_settings


def run_init(args: Namespace) -> None:
    folder = args.folder or args.workspace
    WorkspaceDir.create(folder, new_settings(args.timezone, args.country, args.population_step))
    say(f"Made a workspace in {folder}. Next: meshcast import pos FILE -w {folder}")


def run_import(args: Namespace) -> None:
    if args.kind == "zones":
        _zone_commands().import_zones(args)
        return
    workspace = WorkspaceDir(args.workspace)
    kind = KINDS[args.kind]
    columns: dict[str, str] = {}
    for name, header in args.column:  # a field named twice is read from both columns
        columns[name] = f"{columns[name]},{header}" if name in columns else header
    options = ReadOptions(
        args.site, columns, args.date_order, args.decimal, args.encoding, args.mapping
    )
    imported = Importer(workspace).import_files(
        kind, args.files, options, progress, dry_run=args.dry_run
    )
    show_import(imported, workspace.settings.timezone)
    if args.save and not args.dry_run:
        saved = saved_mappings.save(workspace, args.save, kind, options, args.files)
        uses = [f"--mapping {args.save}"]
        if saved.files:
            uses.append(f"files named {saved.files}")
        if saved.columns and not saved.site:
            uses.append("files with these columns")
        say(f"Saved the flags in meshcast.toml, for {' and for '.join(uses)}.")


def run_export(args: Namespace) -> None:
    if args.kind == "zones" or args.out.suffix.lower() in (".geojson", ".json"):
        _zone_commands().export_geojson(args)
        return
    workspace = WorkspaceDir(args.workspace)
    kind = KINDS[args.kind]
    rows = write_tables(
        args.out, export_history(workspace, kind, as_stored=args.as_stored, progress=progress)
    )
    say(f"Wrote {rows:,} rows to {args.out}.")


def _zone_commands() -> ModuleType:
    """Imported only when needed, because geopandas and the models are slow to load."""
    return import_module("meshcast.cli.commands.zones")
