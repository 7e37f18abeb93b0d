"""Training at the paper's size: 347 sites, 2.5 years, 10-minute population.

Usage: python -m benchmarks.training [--days N] [--recipe NAME] [--keep DIR]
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

PAPER_SITES = 347
PAPER_DAYS = 913


def generate(folder: Path, sites: int, days: int) -> WorkspaceDir:
    """Create a workspace with a simulated chain's history."""
    workspace = WorkspaceDir.create(folder, SETTINGS)
    chain = Chain(sites, sites_per_town=40)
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
    """Train once, and return the seconds, the peak memory in GB and the training rows."""
    began = time.perf_counter()
    model = train(WorkspaceDir(folder), RECIPES[recipe], progress=progress)
    return time.perf_counter() - began, peak_memory_gb(), model.metadata["rows"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=PAPER_DAYS)
    parser.add_argument("--recipe", choices=RECIPES, default="live")
    parser.add_argument("--keep", type=Path, help="generate here, or use what is here")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = args.keep or Path(scratch)
        workspace = (
            WorkspaceDir(folder)
            if (folder / "format.json").exists()
            else generate(folder, PAPER_SITES, args.days)
        )
        began = time.perf_counter()
        for path in folder.glob("history/*/*.parquet"):
            pd.read_parquet(path)
        read_seconds = time.perf_counter() - began
        # A new process, so that the peak memory is that of training alone.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            seconds, gigabytes, rows = pool.submit(measure, folder, args.recipe).result()
        readings = workspace.history.extent(POPULATION).rows
        cells = len(workspace.neighbourhoods().cells)
    print(f"{readings:,} readings of {cells:,} cells; {rows:,} training rows")
    print(f"train: {seconds:.0f} s and {gigabytes:.2f} GB (limits: 600 s and 6 GB)")
    ratio = seconds / read_seconds
    print(f"{ratio:.1f} times the {read_seconds:.0f} s that pandas takes just to read the files")


if __name__ == "__main__":
    main()
