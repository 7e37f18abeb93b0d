import numpy as np
import pandas as pd
import pytest

from meshcast.models.hourly.evaluation import metrics


def test_the_papers_table_on_three_hours():
    rows = pd.DataFrame(
        {
            "actual": [10, 30, 8],
            "s1a": [12, 20, 16],
            "s1b": [6, 30, 8],
            "forecast": [10, 27, 10],
            "four_week_mean": 10,
            "surge_above": 15,
            "closed": False,
        }
    )
    table = metrics.paper_table(rows)
    assert table.loc["S1a", "error"].tolist() == pytest.approx([20 / 3, 10, 9])
    assert table.loc["Stage 3", "gain"].tolist() == pytest.approx([75, 70, 200 / 3])
    assert table.loc["Harmonic mean", ("error", "high actual")] == 6
    assert np.isnan(table.loc["Four-week mean", ("error", "high forecast")])


def test_average_precision_agrees_with_its_definition_when_scores_tie():
    random = np.random.default_rng(0)
    score = pd.Series(random.random(500).round(1))
    happened = random.random(500) < score
    # For each event, the precision among all rows that score at least as high.
    expected = np.mean([happened[score >= threshold].mean() for threshold in score[happened]])
    assert metrics.average_precision(happened, score) == pytest.approx(expected)
