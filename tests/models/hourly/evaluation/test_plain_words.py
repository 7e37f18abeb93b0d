import math
from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pytest

from meshcast.models.hourly.evaluation.metrics import Summary
from meshcast.models.hourly.evaluation.noise_floor import noise_floor
from meshcast.models.hourly.evaluation.plain_words import describe
from tests.support.receipts import at, workspace_with

HOURS = pd.date_range(at("2025-01-01"), periods=1000, freq="h")
SUMMARY = replace(
    Summary(*[0] * len(fields(Summary))),
    error=0.24,
    reference_error=0.32,
    rushes=40,
    busy_hours=30,
    rush_right=0.6,
    rush_caught=0.45,
)


def test_the_floor_is_the_error_of_knowing_the_true_rate(tmp_path):
    random = np.random.default_rng(0)
    times = HOURS.repeat(random.poisson(20, len(HOURS)))
    times += pd.to_timedelta(random.integers(0, 3600, len(times)), unit="s")
    receipts = pd.DataFrame({"time": times, "site": "a", "sales": random.gamma(2, 3, len(times))})
    receipts["receipt"] = receipts.index.astype(str)
    actual = receipts.groupby(times.floor("h"))["sales"].sum()
    rows = pd.DataFrame({"time": actual.index, "site": "a", "actual": actual.to_numpy()})
    floor = noise_floor(workspace_with(tmp_path, receipts), "sales", rows)
    assert floor == pytest.approx((actual - 20 * 6).abs().sum() / actual.sum(), rel=0.07)


def test_without_receipts_counts_have_a_floor_and_whole_yen_have_none(tmp_path):
    counts = np.random.default_rng(0).poisson(6, len(HOURS))
    rows = pd.DataFrame({"time": HOURS, "site": "a", "actual": counts})
    workspace = workspace_with(tmp_path, rows.rename(columns={"actual": "sales"}))
    expected = np.abs(counts - 6).sum() / counts.sum()
    assert noise_floor(workspace, "sales", rows) == pytest.approx(expected, rel=0.07)
    assert noise_floor(workspace, "sales", rows.assign(actual=counts * 980)) is None


@pytest.mark.parametrize(
    ("changes", "floor", "words"),
    [
        ({}, 0.18, "removed 25% of that error"),
        ({}, 0.18, "75% of the error cannot be removed"),
        ({}, 0.18, "called for 45% of them, and was right 60%"),
        ({}, 0.25, "little or nothing left to gain"),
        ({}, None, "Import single receipts"),
        ({"error": 0.4}, None, "that simple rule did better"),
        ({"busy_hours": 0, "rush_right": math.nan}, None, 'No hour was called "busy"'),
        ({"rushes": 2}, None, "too few rushes"),
        ({"error": math.nan}, None, "nothing was scored"),
    ],
)
def test_the_words_follow_the_figures(changes, floor, words):
    text = " ".join(describe(replace(SUMMARY, **changes), floor))
    assert words in text
    assert "nan" not in text
