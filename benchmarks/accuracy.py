"""Accuracy on the real shops and cities, by an independent scorer and beside mlforecast.

Usage: python -m benchmarks.accuracy [PART...] [--only NAME...] [--peer-python PYTHON]

MESHCAST_DATA holds `shops/` and `cities/`, and the folder above it `bench/score.py` and
`bench/peer.py`. The `peer` part needs a Python that has mlforecast, which cannot share pandas 3.
"""

import argparse
import json
import os
import runpy
import subprocess
import sys
import tempfile
import time
from functools import cached_property
from pathlib import Path

import pandas as pd

from meshcast import Workspace
from meshcast.alerts.trials.sites import run_site_trial
from meshcast.clock import DAY, HOUR
from meshcast.models.hourly.evaluation import metrics
from meshcast.models.hourly.evaluation.actuals import actuals
from meshcast.models.hourly.evaluation.backtest import Backtest, Scenario, backtest
from meshcast.models.hourly.model import HourlyModel
from meshcast.models.hourly.recipes.live import Live
from meshcast.models.hourly.recipes.paper import Paper
from meshcast.models.hourly.training import train
from meshcast.models.hourly.walk_forward import walk_forward
from meshcast.workspace.directory import WorkspaceDir

DATA = Path(os.environ.get("MESHCAST_DATA", Path(__file__).parents[2] / "shared" / "data"))
BENCH = DATA.parent / "bench"
LEADS_MINUTES = (0, 60, 120)
WITHIN_HOUR_LEADS_MINUTES = (0, 10, 20, 30, 60)
# These parts need population, or many sites.
CITY_PARTS = ("delay", "newcomers", "paper")


class DataSet:
    """One data set in a scratch workspace. Each public method is a part, and returns a table."""

    def __init__(self, folder: Path, scratch: Path, peer_python: str | None) -> None:
        self.folder = folder
        self._scratch = scratch
        self._peer_python = peer_python
        self._case = json.loads((folder / "case.json").read_text())
        self._scorer = runpy.run_path(str(BENCH / "score.py"))
        self.truth = self._scorer["truth"](folder)
        self.start = pd.Timestamp(self._case["test_from"], tz=self._case["timezone"])
        self.end = self.truth["time"].max() + HOUR
        self.pos = pd.read_parquet(folder / "pos.parquet")
        self.workspace = self._workspace("whole", self.pos)

    def peer(self) -> pd.DataFrame:
        """mlforecast and meshcast, each run and timed as a command, one after the other."""
        ours = self._scratch / "ours.parquet"
        theirs = self._scratch / "peer.parquet"
        flags = ["-w", self.workspace.folder, "--from", self._case["test_from"], "--out", ours]
        commands = {
            "mlforecast": [self._peer_python, BENCH / "peer.py", self.folder, theirs],
            "meshcast": [sys.executable, "-m", "meshcast", "backtest", *flags],
        }
        rows = {"four-week mean": self._score(self.truth.assign(forecast=self.truth["usual"]))}
        for name, command in commands.items():
            began = time.perf_counter()
            subprocess.run(command, capture_output=True, check=True)
            seconds = time.perf_counter() - began
            rows[name] = self._score(pd.read_parquet(command[-1])) | {"seconds": seconds}
        table = pd.DataFrame(rows).T
        table.loc["ratio"] = table.loc["meshcast"] / table.loc["mlforecast"]
        table.loc["noise floor", "wape"] = self._scorer["noise_floor"](self.folder, self.truth)
        return table

    def leads(self) -> pd.DataFrame:
        """One stored model at each lead, with every feed."""
        rows = {
            f"lead {lead}": self._score(self._walk(lead_minutes=lead)) for lead in LEADS_MINUTES
        }
        return pd.DataFrame(rows).T

    def rushes(self) -> pd.DataFrame:
        """How `busy` and the rush probability fare on the hour, and half an hour before it."""
        rows = {f"lead {lead}": self._score(self._walk(lead_minutes=lead)) for lead in (0, 30)}
        return pd.DataFrame(rows).T.filter(like="rush")

    def receipts(self) -> pd.DataFrame:
        """Error by lead when POS comes as receipts, so that the running hour is known."""
        if not (path := self.folder / "receipts.parquet").exists():
            return pd.DataFrame()
        workspace = self._workspace("receipts", pd.read_parquet(path))
        model = train(workspace, Live, self.start)
        rows = {
            f"lead {lead}": self._score(
                walk_forward(workspace, model, self.start, self.end, lead_minutes=lead)
            )
            for lead in WITHIN_HOUR_LEADS_MINUTES
        }
        return pd.DataFrame(rows).T

    def outages(self) -> pd.DataFrame:
        """One stored model; a feed falls silent for the whole test period, or POS for a week."""
        feeds = [
            feed for feed in ("population", "weather", "pos") if any(self.folder.glob(f"{feed}.*"))
        ]
        rows = {}
        for feed in feeds:
            cutoffs = {feed: self.workspace.clock.minute(self.start)}
            for lead in LEADS_MINUTES:
                forecasts = self._walk(lead_minutes=lead, cutoffs=cutoffs)
                degraded = forecasts.loc[~forecasts["closed"], "degraded"].mean()
                rows[f"no {feed}, lead {lead}"] = self._score(forecasts) | {"degraded": degraded}
        for lead in LEADS_MINUTES:
            weeks = [
                walk_forward(
                    self.workspace,
                    self._model,
                    start,
                    start + 7 * DAY,
                    lead_minutes=lead,
                    cutoffs={"pos": self.workspace.clock.minute(start)},
                )
                for start in pd.date_range(
                    self.start.tz_convert("UTC"), self.end.tz_convert("UTC"), freq="7D"
                )
            ]
            rows[f"no pos for each week in turn, lead {lead}"] = self._score(pd.concat(weeks))
        return pd.DataFrame(rows).T

    def delay(self) -> pd.DataFrame:
        """What population adds when POS is a day late."""
        rows = {}
        for name, without in {"with population": [], "without": ["population"]}.items():
            scenario = Scenario(self.start, pos_delay_hours=24, without=without)
            rows[f"POS a day late, {name}"] = self._score(
                backtest(self.workspace, Live, scenario).rows
            )
        table = pd.DataFrame(rows).T
        table.loc["ratio"] = table.iloc[0] / table.iloc[1]
        return table

    def newcomers(self) -> pd.DataFrame:
        """Every fourth site loses its history; then it either reports from the start or never."""
        hidden = sorted(self.pos["site"].unique())[::4]
        others = self.pos[~self.pos["site"].isin(hidden)]
        opened = self.pos[self.pos["site"].isin(hidden) & (self.pos["time"] >= self.start)]
        workspace = self._workspace("hidden", others)
        model = train(workspace, Live, self.start)
        end = self.start + 28 * DAY
        runs = {"no POS at all": walk_forward(workspace, model, self.start, end)}
        Workspace(workspace.folder).import_data("pos", opened)
        runs["own POS from the start"] = walk_forward(workspace, model, self.start, end)
        runs["full history"] = self._walk()
        truth = self.truth[self.truth["site"].isin(hidden)]
        periods = {"day 1": (0, 1), "days 2-7": (1, 7), "days 8-28": (7, 28), "all 28": (0, 28)}
        errors = {}
        for name, (first, last) in periods.items():
            within = truth[
                truth["time"].between(self.start + first * DAY, self.start + last * DAY, "left")
            ]
            errors[name] = {
                run: self._scorer["score"](within, rows)["wape"] for run, rows in runs.items()
            }
        return pd.DataFrame(errors)

    def alerts(self) -> pd.DataFrame:
        """The alerts that each sensitivity would have sent in the test period."""
        rows = self._walk().merge(actuals(self.workspace, "sales", self.start, self.end))
        return run_site_trial(
            self.workspace, Backtest(Scenario(self.start), self._model, rows)
        ).levels

    def paper(self) -> pd.DataFrame:
        """The paper's table of gains over S1a, after printing the recipe's scores."""
        rows = backtest(self.workspace, Paper, Scenario(self.start)).rows
        print({name: round(float(value), 4) for name, value in self._score(rows).items()})
        return metrics.paper_table(rows)["gain"]

    @cached_property
    def _model(self) -> HourlyModel:
        return train(self.workspace, Live, self.start)

    def _walk(self, **options: object) -> pd.DataFrame:
        return walk_forward(self.workspace, self._model, self.start, self.end, **options)

    def _score(self, forecasts: pd.DataFrame) -> dict[str, float]:
        """The independent scorer's figures, and those of the ranges if there are any."""
        scores = self._scorer["score"](self.truth, forecasts)
        if "lower" in forecasts:
            rows = self.truth.merge(
                forecasts.drop(columns=["usual", "rush"], errors="ignore").astype(
                    {"time": self.truth["time"].dtype}
                )
            )
            surges = rows[rows["surge"]]
            scores["surge_coverage"] = (
                surges["sales"].between(surges["lower"], surges["upper"]).mean()
            )
            scores["width"] = (rows["upper"] - rows["lower"]).sum() / rows["sales"].sum()
            for outcome in ("surge", "rush"):
                stated = f"{outcome}_probability"
                bands = rows.groupby((rows[stated] * 10).astype(int))
                gaps = bands[stated].sum() - bands[outcome].sum()
                scores[f"{outcome}_calibration_error"] = gaps.abs().sum() / len(rows)
        return scores

    def _workspace(self, name: str, pos: pd.DataFrame) -> WorkspaceDir:
        """A new workspace with this data, and `pos` in place of its own POS."""
        case = self._case
        folder = self._scratch / name
        workspace = Workspace.init(
            folder,
            timezone=case["timezone"],
            country=case["country"],
            population_step=case["population_step_minutes"],
        )
        for kind in ("sites", "cells", "population", "weather", "pos"):
            for path in self.folder.glob(f"{kind}.*"):
                workspace.import_data(kind, pos if kind == "pos" else path)
        return WorkspaceDir(folder)


def main() -> None:
    parts = ("peer", "rushes", "receipts", "leads", "outages", "alerts", *CITY_PARTS)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--only", nargs="+", metavar="NAME", help="data sets; default all")
    parser.add_argument("--peer-python")
    args = parser.parse_args()
    chosen = args.parts or [part for part in parts if part != "peer" or args.peer_python]
    if set(chosen) - set(parts) or ("peer" in chosen and not args.peer_python):
        parser.error(f"the parts are {', '.join(parts)}; peer needs --peer-python")
    if not (DATA / "cities").is_dir():
        raise SystemExit(f"Skipped: no cities in {DATA}. Set MESHCAST_DATA.")
    for folder in (*sorted(DATA.glob("shops/*")), *sorted(DATA.glob("cities/*"))):
        if args.only and folder.name not in args.only:
            continue
        has_crowd = (folder / "population.parquet").exists()
        with tempfile.TemporaryDirectory() as scratch:
            data_set = DataSet(folder, Path(scratch), args.peer_python)
            for part in (part for part in chosen if has_crowd or part not in CITY_PARTS):
                print(f"\n{folder.name}: {part}")
                print(getattr(data_set, part)().round(4).to_string(), flush=True)


if __name__ == "__main__":
    main()
