"""Training at the paper's size: 347 sites, 2.5 years, 10-minute population.

Usage: python -m benchmarks.training [--days N] [--keep DIR]
"""

import argparse
import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd

from benchmarks.chain import SETTINGS, Chain, peak_memory_gb
from meshcast.cli.output.terminal import progress
from meshcast.models.hourly.model import RECIPES
from meshcast.models.hourly.training import train
from meshcast.workspace.directory import MESH_LEVEL, WorkspaceDir
from meshcast.workspace.schema import POPULATION, POS, SITES, WEATHER


def generate(folder: Path, sites: int, days: int) -> WorkspaceDir:
    workspace, chain = WorkspaceDir.create(folder, SETTINGS), Chain(sites, sites_per_town=40)
    workspace.history.write({SITES: chain.sites}, {MESH_LEVEL: 4})
    dates = pd.date_range("2022-01-01", periods=days, tz="UTC")
    for _, month in progress(list(dates.groupby(dates.strftime("%Y-%m")).items()), "Generating"):
        hours = pd.date_range(month[0], periods=24 * len(month), freq="h")
        workspace.history.write({POS: chain.pos(hours), WEATHER: chain.weather(hours)}, {})
        for day in month:
            steps = pd.date_range(day, periods=144, freq="10min")
            workspace.history.write({POPULATION: chain.population(steps)}, {})
    return workspace


def measure(folder: Path, recipe: str) -> tuple[float, float, int]:
    began = time.perf_counter()
    model = train(WorkspaceDir(folder), RECIPES[recipe], progress=progress)
    return time.perf_counter() - began, peak_memory_gb(), model.facts["rows"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=913)
    parser.add_argument("--recipe", choices=RECIPES, default="live")
    parser.add_argument("--keep", type=Path, help="generate here, or use what is here")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = args.keep or Path(scratch)
        workspace = (
            WorkspaceDir(folder)
            if (folder / "format.json").exists()
            else generate(folder, 347, args.days)
        )
        began = time.perf_counter()
        for path in folder.glob("history/*/*.parquet"):
            pd.read_parquet(path)
        bare = time.perf_counter() - began
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            seconds, gigabytes, rows = fresh.submit(measure, folder, args.recipe).result()
        readings, cells = (
            workspace.history.extent(POPULATION).rows,
            len(workspace.neighbourhoods().cells),
        )
    print(f"{readings:,} readings of {cells:,} cells; {rows:,} training rows")
    print(f"train: {seconds:.0f} s and {gigabytes:.2f} GB (limits: 600 s and 6 GB)")
    print(f"{seconds / bare:.1f} times the {bare:.0f} s that pandas takes just to read the files")


if __name__ == "__main__":
    main()
