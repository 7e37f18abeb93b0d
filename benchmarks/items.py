"""`monthly` and `assortment`: accuracy on the 1C data, and cost at the paper's size.

Usage: python -m benchmarks.items accuracy
       python -m benchmarks.items cost [--keep DIR]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.chain import SETTINGS
from meshcast import Workspace, cli
from meshcast.models.by_item import assortment
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import POS

# The size of the assortment paper's data
SITES = 3218
ITEMS = 409
ROWS = 1_406_735
SHAPES = {  # sites, items at each, rows
    "paper": (SITES, 20, ROWS),
    "scattered": (SITES, ITEMS, ROWS),  # nearly every row is a pair of its own
    "10x rows": (SITES, 100, 10 * ROWS),
    "10x sites": (10 * SITES, 20, 10 * ROWS),
}
_MEASURING_SCRIPT = """
import sys, time
from benchmarks.chain import peak_memory_gb
from meshcast.cli import main
status = main(sys.argv[1:])
print(time.process_time(), peak_memory_gb())
sys.exit(status)
"""
_DAYS = pd.date_range("2020-01-01", "2020-12-31", tz="Asia/Tokyo")


def hidden_pairs(pos: pd.DataFrame, months: int, folder: Path) -> dict[str, float]:
    """Score `assortment` on each fifth of the pairs in turn, left out of the import altogether."""
    month = pd.to_datetime(pos["date"]).dt.to_period("M")
    sums = pos[month > month.max() - months].groupby(["site", "item", month])["quantity"].sum()
    truth = sums[sums > 0].groupby(["site", "item"]).median()
    fold = np.random.default_rng(0).integers(5, size=len(truth))
    parts = []
    for number in range(5):
        hidden = truth[fold == number]
        path = folder / f"{months}-{number}"
        seen = pos[~pd.MultiIndex.from_frame(pos[["site", "item"]]).isin(hidden.index)]
        shop = Workspace.init(path, timezone="Europe/Moscow", country="RU")
        shop.import_data("pos", seen)
        forecast = assortment(WorkspaceDir(path), "month").set_index(["site", "item"])["forecast"]
        median = truth[fold != number].groupby("item").median()
        median = median.reindex(hidden.index.get_level_values("item")).to_numpy()
        columns = {"truth": hidden, "forecast": forecast.reindex(hidden.index), "median": median}
        parts.append(pd.DataFrame(columns).dropna(subset="median"))
    rows = pd.concat(parts)
    error = (rows["forecast"].fillna(rows["median"]) - rows["truth"]).abs().mean()
    median_error = (rows["median"] - rows["truth"]).abs().mean()
    answered = rows["forecast"].notna().mean()
    return {
        "MAE": error,
        "item median": median_error,
        "ratio": error / median_error,
        "answered": answered,
    }


def accuracy(folder: Path) -> None:
    """Print both commands' own evaluations on the 1C data, and then `hidden_pairs`."""
    data = Path(os.environ.get("MESHCAST_DATA", "../shared/data")) / "items/one_c_pos.parquet"
    shop = str(folder / "all")
    cli.main(["init", shop, "--timezone", "Europe/Moscow", "--country", "RU"])
    for command in (["import", "pos", str(data)], ["monthly"], ["assortment", "--per", "month"]):
        cli.main([*command, "-w", shop])
    print("\nPairs left out of the import, by the months that the true rating covers:")
    scores = {months: hidden_pairs(pd.read_parquet(data), months, folder) for months in (12, 33)}
    print(pd.DataFrame(scores).T.round(3))


def generate(folder: Path, sites: int, stocked: int, rows: int) -> None:
    """A year of shipments. Sites differ in size, and items in level, popularity and launch."""
    workspace = WorkspaceDir.create(folder, SETTINGS)
    random = np.random.default_rng(0)
    popularity = random.normal(0, 1, ITEMS) + random.gumbel(size=(sites, ITEMS))
    stocked_items = np.argsort(-popularity, axis=1)[:, :stocked]
    size = random.lognormal(0, 0.3, sites)
    level = random.lognormal(2, 0.3, ITEMS)
    launch = random.integers(-1000, 350, ITEMS)
    site_names = pd.Index([f"{number:05}" for number in range(sites)])
    item_names = pd.Index([f"bread {number}" for number in range(ITEMS)])
    for month in range(1, 13):
        days = np.flatnonzero(_DAYS.month == month)
        # Draw twice a month's rows, since those before an item's launch are dropped.
        cells = random.permutation(len(days) * sites * stocked)
        day, site, slot = np.unravel_index(cells[: rows // 6], (len(days), sites, stocked))
        kept = np.flatnonzero(days[day] >= launch[stocked_items[site, slot]])[: rows // 12]
        item = stocked_items[site, slot][kept]
        site = site[kept]
        day = days[day[kept]]
        table = {
            "time": _DAYS[day].tz_convert("UTC"),
            "site": site_names[site],
            "item": item_names[item],
            "grain": "day",
            "quantity": 1 + random.poisson(size[site] * level[item]),
        }
        workspace.history.write({POS: POS.conform(pd.DataFrame(table))}, {})


def measure(arguments: list[str]) -> tuple[float, float, float]:
    """Run a command. Returns wall and CPU seconds, start-up included, and peak gigabytes."""
    began = time.perf_counter()
    output = subprocess.check_output(
        [sys.executable, "-c", _MEASURING_SCRIPT, *arguments], text=True
    )
    cpu, gigabytes = map(float, output.split()[-2:])
    return time.perf_counter() - began, cpu, gigabytes


def cost(folder: Path, shapes: list[str]) -> None:
    """Print the time and memory of both commands on each of the `SHAPES` named."""
    at_paper_size: dict[str, float] = {}
    for shape in shapes:
        if not (folder / shape).exists():
            generate(folder / shape, *SHAPES[shape])
        for command in ("monthly", "assortment"):
            arguments = [command, "-w", str(folder / shape), "--out", str(folder / "out.csv")]
            wall, cpu, gigabytes = measure(arguments)
            times = cpu / at_paper_size.setdefault(command, cpu)
            print(
                f"{shape:10} {command:10} {wall:5.1f} s, {cpu:5.1f} s of CPU ({times:.1f} times "
                f"the first), {gigabytes:.2f} GB",
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("accuracy", "cost"))
    parser.add_argument("--shape", choices=SHAPES, action="append", help="default: all")
    parser.add_argument("--keep", type=Path, help="generate here, or use what is here")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if args.what == "accuracy":
            accuracy(Path(scratch))
        else:
            cost(args.keep or Path(scratch), args.shape or list(SHAPES))


if __name__ == "__main__":
    main()
