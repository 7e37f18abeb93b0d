"""What events do for the forecasts on the real cities, and what invented ones cost.

Usage: python -m benchmarks.events CITY [hourly] [invented] [week]

Each figure is an error with events over that without, from the city's `test_from` on. Attendance
is left out, since it was known only afterwards.
"""

import argparse
import json
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.accuracy import DATA
from meshcast import Workspace
from meshcast.clock import HOUR
from meshcast.features.core.schedule import Schedule
from meshcast.models.hourly.event_correction import TABLE
from meshcast.models.hourly.recipes.live import Live
from meshcast.models.hourly.training import train
from meshcast.models.hourly.walk_forward import walk_forward
from meshcast.models.week.backtest import week_backtest
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import EVENTS, POS

NEAR_KM = 0.6  # an event's hours are scored at the sites this close to it
BEFORE_MINUTES = 120  # and from this long before its start
AFTER_MINUTES = 240  # until this long after its start
INVENTED_PER_WEEK = 2


class City:
    """One city in a scratch workspace. Each public method is a part."""

    def __init__(self, folder: Path, scratch: Path) -> None:
        case = json.loads((folder / "case.json").read_text())
        self._api = Workspace.init(
            scratch,
            timezone=case["timezone"],
            country=case["country"],
            population_step=case["population_step_minutes"],
        )
        for kind in ("sites", "cells", "population", "weather", "pos"):
            for path in folder.glob(f"{kind}.*"):
                self._api.import_data(kind, path)
        self._workspace = WorkspaceDir(scratch)
        self._events = pd.read_csv(folder / "events.csv").drop(columns="attendance")
        extent = self._workspace.history.extent(POS)
        assert extent is not None
        self._hours = pd.date_range(extent.first, extent.last, freq="h")
        self._test = pd.Timestamp(case["test_from"], tz=case["timezone"]), extent.last + HOUR

    def hourly(self) -> None:
        self._use(self._events)
        self._compare_next_hours((0, 60))

    def invented(self) -> None:
        """Events at random hours and without a place, so that every site tries to learn them."""
        count = INVENTED_PER_WEEK * len(self._hours) // 168
        starts = self._hours[np.random.default_rng(0).choice(len(self._hours), count, False)]
        self._use(pd.DataFrame({"name": "Invented", "start": starts}))
        self._compare_next_hours((60,))

    def week(self) -> None:
        self._api.remove("events")
        without = week_backtest(self._workspace, *self._test, 7)
        self._use(self._events)
        self._report("7 days ahead", week_backtest(self._workspace, *self._test, 7), without)

    def _use(self, events: pd.DataFrame) -> None:
        self._api.remove("events")
        self._api.import_data("events", events)

    def _compare_next_hours(self, leads: tuple[int, ...]) -> None:
        workspace = self._workspace
        model = train(workspace, Live, self._test[0])
        assert model.ensemble is not None
        tables = {name: value for name, value in model.ensemble.tables.items() if name != TABLE}
        plain = replace(model, ensemble=Live(model.ensemble.trees, tables))
        actuals = workspace.hourly(model.target).rename(columns={"amount": "actual"})
        actuals["time"] = actuals["time"].dt.tz_convert(workspace.clock.timezone)
        for lead in leads:
            forecasts = (
                walk_forward(workspace, one, *self._test, lead_minutes=lead)
                for one in (model, plain)
            )
            scored = (rows.merge(actuals, on=["time", "site"]) for rows in forecasts)
            self._report(f"lead {lead}", *scored)

    def _report(self, label: str, with_events: pd.DataFrame, without: pd.DataFrame) -> None:
        near = self._is_near_an_event(without)
        errors, plain = (
            (rows["actual"] - rows["forecast"]).abs() for rows in (with_events, without)
        )
        covered, plain_covered = (
            rows["actual"].between(rows["lower"], rows["upper"])[near].mean()
            for rows in (with_events, without)
        )
        print(
            f"{label}: all hours {errors.sum() / plain.sum():.4f}; {near.sum()} hours near events "
            f"{errors[near].sum() / plain[near].sum():.3f}, "
            f"in range {covered:.0%} (without: {plain_covered:.0%})",
            flush=True,
        )

    def _is_near_an_event(self, rows: pd.DataFrame) -> np.ndarray:
        workspace = self._workspace
        schedule = Schedule(workspace.clock, workspace.history.read(EVENTS))
        sites = workspace.site_positions()
        is_close = schedule.reach(np.arange(len(schedule)), sites) <= NEAR_KM
        after_start = workspace.clock.minutes(rows["time"]) - schedule.start[:, None]
        in_period = (after_start >= -BEFORE_MINUTES) & (after_start < AFTER_MINUTES)
        site = sites.index.get_indexer(pd.Index(rows["site"]))
        return np.asarray((in_period & is_close[:, site]).any(axis=0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("city")
    parser.add_argument("parts", nargs="*", default=["hourly", "invented", "week"])
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        city = City(DATA / "cities" / args.city, Path(scratch) / "workspace")
        for part in args.parts:
            print(part, flush=True)
            getattr(city, part)()


if __name__ == "__main__":
    main()
