"""`zones` and `crowd`, and the parts of `import` and `export` that deal with zones and GeoJSON."""

from argparse import Namespace

import pandas as pd

from meshcast.alerts.trials.zones import PREDICTORS, ZoneTrial, run_zone_trial
from meshcast.cli.commands.common import open_workspace
from meshcast.cli.output.terminal import amount, formatted, progress, say, show_table
from meshcast.errors import MeshcastError
from meshcast.feeds.export import geojson
from meshcast.feeds.export.writers import check_destination, write_tables
from meshcast.feeds.times.timezones import parse_time
from meshcast.feeds.zones import read_zone_file
from meshcast.geo.zones import zone_weights
from meshcast.models.crowd.history import last_step, walk_crowds
from meshcast.models.crowd.registry import CurrentCrowdModel
from meshcast.models.crowd.training import MIN_DAYS
from meshcast.stream.replay.runner import steps_between
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.results import ZONE_FIELDS
from meshcast.workspace.schema import POPULATION
from meshcast.workspace.storage.files import write_text
from meshcast.workspace.watched import Tiles, cell_shapes, watched_area
from meshcast.workspace.zone_store import add_zones, read_zones, remove_zone

_SHOWN_ALERTS = 12


def import_zones(args: Namespace) -> None:
    workspace = WorkspaceDir(args.workspace)
    try:
        columns = dict(args.column)
        zones = pd.concat([read_zone_file(path, columns, args.encoding) for path in args.files])
    except MeshcastError as error:
        raise MeshcastError(f"{error} Nothing was imported.") from None
    zones = zones[~zones.index.duplicated(keep="last")]
    _show_zones(workspace, zones)
    if args.dry_run:
        say("This was a dry run. Nothing was stored.")
    else:
        add_zones(workspace.folder, zones)
        say(f"Zones stored: {len(zones):,}.")


def export_geojson(args: Namespace) -> None:
    """Writes the zones or cells, with their crowds at the newest population if there is any."""
    workspace = WorkspaceDir(args.workspace)
    check_destination(args.out, geojson.SUFFIXES)
    if args.kind not in ("zones", "cells"):
        raise MeshcastError("Only zones and cells can be written as GeoJSON.")
    area = watched_area(workspace, Tiles(workspace).codes)
    zones = read_zones(workspace.folder)
    table = zones[["capacity"]] if args.kind == "zones" else area.cells[[]]
    time = None
    if workspace.history.extent(POPULATION):
        time = last_step(workspace)
        step = workspace.settings.population_step_minutes
        minute = workspace.clock.minute(time)
        _, state, _ = next(walk_crowds(workspace, area, range(minute, minute + 1, step)))
        model = CurrentCrowdModel(workspace).get()
        crowd = vars(model.zones(state) if args.kind == "zones" else model.cells(state))
        table = table.assign(**{name: crowd[name][0] for name in ZONE_FIELDS if name in crowd})
    if args.kind == "zones":
        text = geojson.feature_collection(zones.geometry, "name", table, time)
    else:
        table = table.dropna(how="all") if time else table
        text = geojson.feature_collection(
            cell_shapes(workspace).outlines(table.index), "cell", table, time
        )
    write_text(args.out, text.decode())
    say(f"Wrote {len(table):,} {args.kind} to {args.out}.")


def run_zones(args: Namespace) -> None:
    workspace = WorkspaceDir(args.workspace)
    if args.remove is not None:
        remove_zone(workspace.folder, args.remove)
        say(f"Removed {args.remove}.")
    elif len(zones := read_zones(workspace.folder)):
        _show_zones(workspace, zones)
    else:
        say("There are no zones. Add some with `meshcast import zones FILE.geojson`.")


def run_crowd(args: Namespace) -> None:
    workspace = open_workspace(args)
    timezone = workspace.clock.timezone
    end = last_step(workspace) + pd.Timedelta(minutes=1)
    if args.end is not None:
        end = min(end, parse_time(args.end, timezone, "--to"))
    steps = steps_between(workspace, parse_time(args.start, timezone, "--from"), end)
    trial = run_zone_trial(
        workspace, watched_area(workspace, Tiles(workspace).codes), steps, progress
    )
    if trial.model.until is None:
        say(f"The forecast is the fixed formula: learning needs {MIN_DAYS} days before --from.")
    say("The crowd 60 minutes ahead: absolute error over people.")
    table = pd.concat([trial.zones, trial.cells.to_frame("(every cell)").T])
    show_table(
        [
            "Zone",
            "Forecast",
            "Same as now",
            "Usual",
            "Formula",
            "In range",
            "Alert episodes a week",
        ],
        (
            [
                str(name),
                *(formatted(row[predictor], ".1%") for predictor in PREDICTORS),
                formatted(row["in_range"], ".0%"),
                formatted(row["episodes_per_week"], ".2f"),
            ]
            for name, row in table.iterrows()
        ),
    )
    _show_capacity_warnings(trial)
    raised = [alert for alert in trial.alerts if alert.kind in ("rise", "capacity")]
    if len(raised) > _SHOWN_ALERTS:
        say(f"The last {_SHOWN_ALERTS} of {len(raised)} alerts; --out has them all.")
    for alert in raised[-_SHOWN_ALERTS:]:
        say(f"{alert.issued:%Y-%m-%d} {alert.text[workspace.settings.language]}")
    if args.out:
        kinds = {(alert.issued.timestamp(), alert.zone): alert.kind for alert in trial.alerts}
        keys = zip(trial.rows["time"], trial.rows["zone"], strict=True)
        rows = trial.rows.assign(
            alert=[kinds.get((time.timestamp(), zone), "") for time, zone in keys]
        )
        rows = rows.round(dict.fromkeys([*ZONE_FIELDS, "formula", "actual"], 2))
        say(f"Wrote {write_tables(args.out, [rows]):,} rows to {args.out}.")


def _show_capacity_warnings(trial: ZoneTrial) -> None:
    if trial.capacity.empty:
        return
    say("Capacity: the minutes of warning are the median, with 0 for each time that had none.")
    show_table(
        ["Zone", "Times reached", "Warned ahead", "Minutes of warning", "Alerts", "Not reached"],
        (
            [str(name), *(formatted(value, ".0f") for value in values)]
            for name, *values in trial.capacity.itertuples()
        ),
    )


def _show_zones(workspace: WorkspaceDir, zones: pd.DataFrame) -> None:
    cells = (
        zone_weights(zones, cell_shapes(workspace))["zone"]
        .value_counts()
        .reindex(zones.index, fill_value=0)
    )
    rows = zip(zones.index, cells, zones["capacity"], strict=True)
    show_table(
        ["Zone", "Cells", "Capacity"],
        ([name, f"{count:,}", amount(capacity)] for name, count, capacity in rows),
    )
    if (cells == 0).any():
        say("A zone counts no one until population or cells that cover it are imported.")
