"""The crowd forecast on the real cities, with a small zone on each of the busiest cells.

Usage: python -m benchmarks.crowds [CITY...] [--events]

MESHCAST_DATA holds `cities/`. The model is fitted before each city's `test_from`, and scored from
then on. The cities have no capacities, so a zone's is set to a high count from before the test.
"""

import argparse
import json
import os
import tempfile
import time
from pathlib import Path

import pandas as pd

from meshcast import Workspace
from meshcast.alerts.trials.zones import PREDICTORS, ZoneTrial, run_zone_trial
from meshcast.geo.zones import zone_weights
from meshcast.models.crowd.history import last_step
from meshcast.stream.replay.runner import steps_between
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import POPULATION
from meshcast.workspace.watched import cell_shapes, watched_area
from meshcast.workspace.zone_store import change_zones, read_zones
from tests.support.city import box, with_zones

DATA = Path(os.environ.get("MESHCAST_DATA", Path(__file__).parents[2] / "shared" / "data"))
ZONES = 30
HALF_SIDE_DEGREES = 0.001  # a zone is about 200 m across
CAPACITY_QUANTILE = 0.998
SURGE_RATIO = 1.5  # to the usual


def prepare(city: Path, folder: Path, *, events: bool) -> tuple[WorkspaceDir, pd.Timestamp]:
    """A workspace with the city's population and the zones, and the start of its test period."""
    case = json.loads((city / "case.json").read_text())
    start = pd.Timestamp(case["test_from"], tz=case["timezone"])
    api = Workspace.init(
        folder,
        timezone=case["timezone"],
        country=case["country"],
        population_step=case["population_step_minutes"],
    )
    api.import_data("cells", city / "cells.csv")
    api.import_data("population", city / "population.parquet")
    if events:  # attendance was known only afterwards
        api.import_data("events", pd.read_csv(city / "events.csv").drop(columns="attendance"))
    workspace = WorkspaceDir(folder)
    people = workspace.history.read(POPULATION, None, start).astype({"cell": "str"})
    busiest = people.groupby("cell")["population"].mean().nlargest(ZONES).index
    shapes = cell_shapes(workspace)
    half = HALF_SIDE_DEGREES
    boxes = (
        box(cell, lat - half, lon - half, lat + half, lon + half)
        for cell, lat, lon in shapes.positions(busiest).itertuples()
    )
    with_zones(workspace, *boxes)
    shares = people.merge(zone_weights(read_zones(folder), shapes))
    counts = (shares["population"] * shares["weight"]).groupby([shares["zone"], shares["time"]])
    capacities = counts.sum().groupby("zone").quantile(CAPACITY_QUANTILE)
    change_zones(folder, lambda zones: zones.assign(capacity=capacities))
    return workspace, start


def scores(trial: ZoneTrial) -> dict[str, float]:
    rows = trial.rows.dropna(subset=["actual", "forecast", "people", "usual_ahead"])
    rows = rows.assign(same_as_now=rows["people"])
    surges = rows[rows["actual"] >= SURGE_RATIO * rows["usual_ahead"]]
    crowded = rows[rows["people"] >= SURGE_RATIO * rows["usual"]]
    found = {}
    for name, part in {"zones": rows, "surges": surges}.items():
        predictions = part.assign(usual=part["usual_ahead"])[list(PREDICTORS)]
        errors = predictions.sub(part["actual"], axis=0).abs().sum() / part["actual"].sum()
        found |= {f"{name}: {predictor}": error for predictor, error in errors.items()}
        found[f"{name}: ratio to the formula"] = errors["forecast"] / errors["formula"]
    found |= {f"cells: {predictor}": error for predictor, error in trial.cells.items()}
    capacity = trial.capacity.sum()
    return found | {
        "cells: ratio to the formula": trial.cells["forecast"] / trial.cells["formula"],
        "in the range": rows["actual"].between(rows["lower"], rows["upper"]).mean(),
        "under upper when crowded": (crowded["actual"] <= crowded["upper"]).mean(),
        "times that capacity was reached": capacity["reached"],
        "share warned ahead": capacity["warned"] / capacity["reached"],
        "minutes of warning, median zone": trial.capacity["minutes_of_warning"].median(),
        "capacity alerts": capacity["alerts"],
        "share not reached": capacity["not_reached"] / capacity["alerts"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cities", nargs="*", default=["nyc", "melbourne"])
    parser.add_argument("--events", action="store_true", help="import each city's events too")
    args = parser.parse_args()
    table = {}
    for city in args.cities:
        with tempfile.TemporaryDirectory() as folder:
            workspace, start = prepare(DATA / "cities" / city, Path(folder), events=args.events)
            steps = steps_between(workspace, start, last_step(workspace))
            began = time.process_time()
            trial = run_zone_trial(workspace, watched_area(workspace, ()), steps)
            table[city] = scores(trial) | {"CPU seconds": time.process_time() - began}
    print(pd.DataFrame(table).round(3).to_string())


if __name__ == "__main__":
    main()
