"""`init`, `import`, `export`, `undo` and `remove`."""

from argparse import Namespace
from importlib import import_module
from types import ModuleType

from meshcast.cli.commands.common import optional_time
from meshcast.cli.output.terminal import progress, say
from meshcast.errors import MeshcastError, listing
from meshcast.feeds.export.history import export_history
from meshcast.feeds.export.writers import write_tables
from meshcast.feeds.import_command import import_data
from meshcast.feeds.source import ReadOptions
from meshcast.workspace.corrections.removal import Selection, remove
from meshcast.workspace.corrections.undo import describe, undo_last_import
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import KINDS
from meshcast.workspace.settings import new_settings
from meshcast.workspace.settings.countries import region_advice


def run_init(args: Namespace) -> None:
    folder = args.folder or args.workspace
    settings = new_settings(args.timezone, args.country, args.population_step)
    WorkspaceDir.create(folder, settings)
    if advice := region_advice(settings.country):
        say(advice)
    say(f"Made a workspace in {folder}. Next: meshcast import pos FILE -w {folder}")


def run_import(args: Namespace) -> None:
    workspace = WorkspaceDir(args.workspace)
    if args.kind == "zones":
        label = f"zones from {listing((path.name for path in args.files), most=3)}"
        with import_module("meshcast.workspace.corrections.zones").recording_zones(
            workspace, label
        ):
            _zone_commands().import_zones(args)
        return
    kind = KINDS[args.kind]
    columns: dict[str, str] = {}
    for name, header in args.column:  # a field named twice is read from both columns
        columns[name] = f"{columns[name]},{header}" if name in columns else header
    options = ReadOptions(
        args.site,
        columns,
        args.date_order,
        args.decimal,
        args.encoding,
        args.mapping,
        timezone=args.timezone,
        units=dict(args.unit),
        amount=args.amount,
        channel=args.channel,
    )
    imported = import_data(
        workspace, kind, args.files, options, progress, save=args.save, dry_run=args.dry_run
    )
    say(imported.summary)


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


def run_undo(args: Namespace) -> None:
    workspace = WorkspaceDir(args.workspace)
    timezone = workspace.settings.timezone
    undone = undo_last_import(workspace, dry_run=args.dry_run)
    say("\n".join(undone.lines(timezone)))
    say("Dry run: nothing was changed." if args.dry_run else "Undone.")
    if not undone.earlier:
        say("Undo reaches back no further.")
        return
    say("Undo reaches back through these too, in this order:")
    for record in undone.earlier:
        say(f"  {describe(record, timezone)}")


def run_remove(args: Namespace) -> None:
    workspace = WorkspaceDir(args.workspace)
    start = optional_time(workspace, args.start, "--from")
    end = optional_time(workspace, args.end, "--to")
    selection = Selection(KINDS[args.kind], args.site, start, end)
    planned = remove(workspace, selection, dry_run=True)
    if not planned.rows:
        say("Nothing that is stored matches. Nothing was removed.")
        return
    say("\n".join(["This will be removed:", *planned.lines(workspace.settings.timezone)]))
    if not args.yes and not _is_confirmed("It cannot be undone. Remove it? [y/N] "):
        raise MeshcastError("Nothing was removed. To remove without being asked, add --yes.")
    removed = remove(workspace, selection)
    say(f"Removed. Rows: {sum(removed.rows.values()):,}.")


def _is_confirmed(question: str) -> bool:
    try:
        return input(question).strip().lower() in ("y", "yes")
    except (EOFError, OSError):  # no one is there to ask
        say()
        return False


def _zone_commands() -> ModuleType:
    """Imported only when needed, because geopandas and the models are slow to load."""
    return import_module("meshcast.cli.commands.zones")
