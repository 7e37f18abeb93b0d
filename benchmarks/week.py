"""The week: its accuracy on real shops, and its time and memory for a large chain.

Usage: python -m benchmarks.week accuracy [--days-ahead N...]
       python -m benchmarks.week size [--sites N] [--days N] [--weather]

MESHCAST_DATA holds `shops/`. The chain is generated, so it says nothing about accuracy.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.accuracy import DATA
from benchmarks.chain import SETTINGS, Chain
from benchmarks.daily import measure
from meshcast import Workspace
from meshcast.models.week.backtest import week_backtest
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import POS, SITES, WEATHER

_FEWEST_WEEKS = 4  # of the last eight that must have the same hour, for an hour to be scored
_LEAST_FOR_COVERAGE = 5  # below this four-week mean, ties between whole numbers decide coverage


def accuracy(scratch: Path, args: argparse.Namespace) -> pd.DataFrame:
    """Each shop's error in its test period, beside that of the four-week mean."""
    shops = sorted((DATA / "shops").glob("*/case.json"))
    if not shops:
        raise SystemExit(f"Skipped: no shops in {DATA}. Set MESHCAST_DATA.")
    results = {}
    for path in shops:
        case = json.loads(path.read_text())
        folder = scratch / path.parent.name
        pos = pd.read_parquet(path.with_name("pos.parquet"))
        api = Workspace.init(folder, timezone=case["timezone"], country=case["country"])
        for kind in ("sites", "weather"):
            if (table := path.with_name(f"{kind}.csv")).exists():
                api.import_data(kind, table)
        api.import_data("pos", pos)
        start = pd.Timestamp(case["test_from"], tz=case["timezone"])
        for days_ahead in args.days_ahead:
            rows = week_backtest(WorkspaceDir(folder), start, None, days_ahead)
            results[path.parent.name, days_ahead] = _scores(rows, pos)
    return pd.DataFrame(results).T.rename_axis(["shop", "days ahead"])


def _scores(rows: pd.DataFrame, pos: pd.DataFrame) -> dict[str, float]:
    def on_the_wall(table: pd.DataFrame, weeks_before: int) -> pd.MultiIndex:
        times = table["time"].dt.tz_convert(rows["time"].dt.tz).dt.tz_localize(None)
        return pd.MultiIndex.from_arrays([table["site"], times - pd.Timedelta(weeks=weeks_before)])

    known = on_the_wall(pos, 0)
    rows = rows[sum(on_the_wall(rows, n).isin(known) for n in range(1, 9)) >= _FEWEST_WEEKS]
    errors = rows[["forecast", "four_week_mean"]].sub(rows["actual"], axis=0).abs().sum()
    large = rows[rows["four_week_mean"] >= _LEAST_FOR_COVERAGE]
    return {
        "hours": len(rows),
        "error": errors["forecast"] / rows["actual"].sum(),
        "reference": errors["four_week_mean"] / rows["actual"].sum(),
        "ratio": errors["forecast"] / errors["four_week_mean"],
        "coverage": large["actual"].between(large["lower"], large["upper"]).mean(),
    }


def size(scratch: Path, args: argparse.Namespace) -> pd.DataFrame:
    """`meshcast week` beside `meshcast daily`, for sites that are open around the clock."""
    chain = Chain(args.sites, sites_per_town=50)
    workspace = WorkspaceDir.create(scratch / "chain", SETTINGS)
    workspace.history.write({SITES: chain.sites.assign(sales_per_staff_hour=8000.0)}, {})
    hours = pd.date_range(end="2026-03-01 14:00", periods=24 * args.days, freq="h", tz="UTC")
    for month in hours.groupby(hours.strftime("%Y-%m")).values():
        times = pd.DatetimeIndex(month)
        tables = {POS: chain.pos(times)} | ({WEATHER: chain.weather(times)} if args.weather else {})
        workspace.history.write(tables, {}, merged=True)
    flags = ["-w", workspace.folder, "--at", "2026-03-02", "--out", scratch / "out.csv"]
    costs = {
        command: measure([sys.executable, "-m", "meshcast", command, *flags])
        for command in ("week", "daily")
    }
    return pd.DataFrame(costs).T


def main() -> None:
    parts = {part.__name__: part for part in (accuracy, size)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--days-ahead", type=int, nargs="+", default=[1, 7, 14])
    parser.add_argument("--sites", type=int, default=1000)
    parser.add_argument("--days", type=int, default=730, help="of hourly history")
    parser.add_argument("--weather", action="store_true", help="with hourly observations")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        print(parts[args.part](Path(scratch), args).round(3).to_string())


if __name__ == "__main__":
    main()
