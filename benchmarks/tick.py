"""A tick against the bare LightGBM prediction of its rows, from 1,000 to 10,000 sites.

Usage: python -m benchmarks.tick [SITES...]
"""

import multiprocessing
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import lightgbm as lgb
import numpy as np
import pandas as pd

from benchmarks.chain import SETTINGS, Chain, peak_memory_gb
from benchmarks.training import generate
from meshcast.clock import DAY, HOUR
from meshcast.features.core.requests import ForecastRequests
from meshcast.models.hourly.forecaster import Forecaster
from meshcast.models.hourly.recipes.live import Live
from meshcast.models.hourly.registry import model_in_use, put_in_use
from meshcast.models.hourly.training import train
from meshcast.stream.engine import Engine
from meshcast.workspace.directory import WorkspaceDir

START = pd.Timestamp("2024-06-05 22:00", tz="UTC")
TICKS = 24  # four hours, across the daily renewal of the ranges


def warm_engine(workspace: WorkspaceDir, chain: Chain) -> Engine:
    """Every window full: two months of POS, a month of population, two weeks of past forecasts."""
    engine = Engine(Forecaster(model_in_use(workspace), SETTINGS, chain.places), START)
    for back in range(64, 0, -1):
        hours = pd.date_range(START - back * DAY, periods=24, freq="h")
        engine.take("pos", totals(chain, hours))
        if back <= 30:
            engine.take("population", chain.population(hours))
        if back <= 9:
            engine.take("weather", chain.weather(hours))
    flat = np.ones((3, len(chain.sites)), np.float32)
    for hour in range(engine.hour - 360, engine.hour):
        values = (flat * sales for sales in (30_000, 20_000, 40_000, 30_000))
        engine.forecaster.calibrator.record_forecasts(ForecastRequests.at_tick(hour * 60), *values)
    return engine


def totals(chain: Chain, hours: pd.DatetimeIndex) -> pd.DataFrame:
    return chain.pos(hours).rename(columns={"sales": "amount"}).assign(from_receipts=False)


def bare_prediction(engine: Engine) -> list[tuple[lgb.Booster, np.ndarray]]:
    """Tick once, and return each booster with the very matrix that it was given."""
    calls = []
    predict = lgb.Booster.predict

    def spy(booster: lgb.Booster, matrix: np.ndarray, **options: object) -> object:
        calls.append((booster, matrix.copy()))
        return predict(booster, matrix, **options)

    with patch.object(lgb.Booster, "predict", spy):
        engine.tick()
    return calls


def timed(work, *arguments):
    began = time.perf_counter()
    result = work(*arguments)
    return time.perf_counter() - began, result


def measure(folder: Path, sites: int) -> dict[str, float]:
    """Run in a fresh process, so that its peak memory is this size's alone."""
    workspace = WorkspaceDir(folder)
    before = peak_memory_gb()
    chain = Chain(sites, sites_per_town=20)
    engine = warm_engine(workspace, chain)
    calls = []
    seconds = []
    for number in range(TICKS + 1):
        now = pd.DatetimeIndex([engine.next_tick]).tz_convert("UTC")
        readings = {"population": chain.population(now)}
        if now[0].minute == 0:
            readings |= {"pos": totals(chain, now - HOUR), "weather": chain.weather(now)}
        taking = sum(timed(engine.take, *feed)[0] for feed in readings.items())
        if number == 0:  # the first tick fills the engine's derived rows
            first, calls = timed(bare_prediction, engine)
            continue
        ticking, tick = timed(engine.tick)
        bare = sum(timed(booster.predict, matrix)[0] for booster, matrix in calls)
        tick = replace(tick, forecasts=tick.forecasts.assign(extra_people=0.0))
        storing = timed(workspace.results.publish, tick)[0]
        seconds.append((taking, ticking, bare, storing))
    workspace.results.forget_before(START + DAY)
    taking, ticking, bare, storing = np.array(seconds).T
    return {
        "cells": len(chain.cells),
        "bare s": bare.mean(),
        "tick s": ticking.mean(),
        "tick / bare": ticking.sum() / bare.sum(),
        "slowest tick s": ticking.max(),
        "first tick s": first,
        "intake s": taking.mean(),
        "storing s": storing.mean(),
        "memory GB": peak_memory_gb() - before,
    }


def main() -> None:
    results = {}
    with tempfile.TemporaryDirectory() as scratch:
        workspace = generate(Path(scratch), sites=90, days=42)  # enough for full-size boosters
        put_in_use(workspace, train(workspace, Live))
        for sites in map(int, sys.argv[1:] or (1000, 3000, 10_000)):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                results[sites] = fresh.submit(measure, workspace.folder, sites).result()
    table = pd.DataFrame(results)
    table["last / first"] = table.iloc[:, -1] / table.iloc[:, 0]
    print(table.round(2).to_string())


if __name__ == "__main__":
    main()
