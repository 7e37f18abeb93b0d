"""The daily plan and retune on real data, beside the four-week mean and mlforecast.

Usage: python -m benchmarks.daily [PART...] [--peer-python PYTHON] [--every N]

MESHCAST_DATA holds `daily/`. mlforecast cannot share pandas 3, so it needs a Python of its own.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.accuracy import DATA
from meshcast import Workspace
from meshcast.features.daily.table import FAMILIES
from meshcast.models.daily.backtest import daily_backtest, scores
from meshcast.models.daily.loading import ForecastSubject
from meshcast.models.daily.planning import make_plan
from meshcast.models.daily.totals import Grouping, totals
from meshcast.models.retune.applying import apply_pattern
from meshcast.models.retune.proposal import propose
from meshcast.workspace.directory import WorkspaceDir

RECRUIT = DATA / "daily" / "recruit_pos.parquet"
ORIGINS = pd.date_range("2017-01-29", periods=3, freq="28D")


def accuracy(scratch: Path, args: argparse.Namespace) -> pd.DataFrame:
    """Error and cost of each model, run as a command and scored from its output file alone."""
    pos, workspace = _recruit_workspace(scratch, 1)
    pos = pos.astype({"date": "datetime64[ns]"})
    out = scratch / "out.parquet"
    results = []
    for origin in ORIGINS:
        day = f"{origin:%F}"
        ours = ["-m", "meshcast", "daily", "-w", workspace.folder, "--at", day, "--out", out]
        commands = {"meshcast": [sys.executable, *ours]}
        if args.peer_python:
            peer = Path(__file__).with_name("daily_peer.py")
            commands["mlforecast"] = [args.peer_python, peer, RECRUIT, day, out]
        truth = _truth(pos, origin)
        for name, command in commands.items():
            costs = measure(command)
            forecasts = pd.read_parquet(out).astype({"date": "datetime64[ns]"})
            rows = truth.merge(forecasts, "left", ["date", "site"])
            assert rows["forecast"].notna().all()
            inside = rows["visitors"].between(rows.get("lower", 0), rows.get("upper", 0))
            sums = {
                "rows": len(rows),
                "visitors": rows["visitors"].sum(),
                "error": (rows["forecast"] - rows["visitors"]).abs().sum(),
                "reference": (rows["usual"] - rows["visitors"]).abs().sum(),
                "coverage": inside.sum() if "lower" in rows else float("nan"),
            }
            results += [{"model": name, "origin": when, **sums, **costs} for when in (day, "all")]
    groups = pd.DataFrame(results).groupby(["model", "origin"])
    table = groups.sum(min_count=1).assign(**groups[["cpu_seconds", "megabytes"]].max())
    table["ratio"] = table["error"] / table["reference"]
    table[["error", "reference"]] = table[["error", "reference"]].div(table["visitors"], axis=0)
    return table.assign(coverage=table["coverage"] / table["rows"]).drop(columns="visitors")


def _truth(pos: pd.DataFrame, origin: pd.Timestamp) -> pd.DataFrame:
    """The POS of the 28 days from `origin`, with the four-week same-weekday mean as `usual`."""
    lead = (pos["date"] - origin).dt.days
    usual = pos[lead.between(-28, -1)].groupby(["site", lead % 7])["visitors"].mean()
    truth = pos[lead.between(0, 27)].assign(weekday=lead % 7)
    return truth.join(usual.rename("usual"), on=["site", "weekday"], how="inner")


def families(scratch: Path, args: argparse.Namespace) -> pd.DataFrame:
    """The error over the four-week mean's without each family. Recruit has no money columns."""
    _, workspace = _recruit_workspace(scratch, args.every)
    names = [name for name in FAMILIES if name != "money"]
    rows = {}
    for name, without in {"nothing": [], **{name: [name] for name in names}}.items():
        backtest = daily_backtest(
            workspace, ForecastSubject(), len(ORIGINS), ORIGINS[0].date(), without=without
        )
        rows[name] = scores(backtest.rows)["ratio"]
    table = pd.DataFrame(rows).T.rename_axis("without")
    return table.assign(adds=table["all"] - table.loc["nothing", "all"])


def periods(scratch: Path, args: argparse.Namespace) -> pd.DataFrame:
    """Error and coverage of sums over days and over sites."""
    _, workspace = _recruit_workspace(scratch, args.every)
    rows = {}
    for per, chain in (("3days", False), ("week", False), ("day", True), ("week", True)):
        backtest = daily_backtest(
            workspace, ForecastSubject(), len(ORIGINS), ORIGINS[0].date(), per=per, chain=chain
        )
        rows[f"{'chain' if chain else 'site'} by {per}"] = scores(backtest.rows).loc["all"]
    return pd.DataFrame(rows).T


def retune(scratch: Path, args: argparse.Namespace) -> pd.DataFrame:
    """The flower shop: rules from the POS to the end of 2019, and the week of Mother's Day 2020."""
    api = Workspace.init(scratch, timezone="Europe/Berlin", country="DE-BY")
    api.import_data("pos", DATA / "daily" / "flower_shop_pos.csv")
    workspace = WorkspaceDir(scratch)
    subject = ForecastSubject(item="CutFlowers")

    def week() -> dict[str, float]:
        plan = make_plan(workspace, subject, pd.Timestamp("2020-05-04").date(), 7)
        rows = totals(plan, Grouping.of(plan.keys, "day", chain=False)).set_index("date")
        eve = rows.loc["2020-05-09", ["forecast", "actual"]].to_dict()
        return {"error of the week": (rows["forecast"] - rows["actual"]).abs().sum(), **eve}

    before = week()
    proposal = propose(workspace, subject, at=pd.Timestamp("2020-01-01").date())
    applied = proposal.event_rules(apply_pattern(workspace, proposal))
    return pd.DataFrame({"before": before, ", ".join(event.rule for event in applied): week()}).T


def _recruit_workspace(scratch: Path, every: int) -> tuple[pd.DataFrame, WorkspaceDir]:
    """The POS of every nth Recruit restaurant, and a workspace that holds it."""
    pos = pd.read_parquet(RECRUIT)
    pos = pos[pos["site"].isin(sorted(pos["site"].unique())[::every])]
    Workspace.init(scratch / "w", timezone="Asia/Tokyo", country="JP").import_data("pos", pos)
    return pos, WorkspaceDir(scratch / "w")


def measure(command: list[object]) -> dict[str, float]:
    """Run a command, and return its CPU time and peak memory."""
    process = subprocess.Popen([str(word) for word in command], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"Failed: {command}")
    return {"cpu_seconds": usage.ru_utime + usage.ru_stime, "megabytes": usage.ru_maxrss / 1024}


def main() -> None:
    parts = {part.__name__: part for part in (accuracy, families, periods, retune)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--peer-python")
    parser.add_argument("--every", type=int, default=1, help="families and periods: every Nth site")
    args = parser.parse_args()
    if set(args.parts) - set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    if not RECRUIT.is_file():
        raise SystemExit(f"Skipped: no daily data in {DATA}. Set MESHCAST_DATA.")
    for name in args.parts or parts:
        with tempfile.TemporaryDirectory() as scratch:
            print(f"\n{name}\n{parts[name](Path(scratch), args).round(4).to_string()}", flush=True)


if __name__ == "__main__":
    main()
