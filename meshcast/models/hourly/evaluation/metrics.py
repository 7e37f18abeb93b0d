"""Accuracy metrics. Throughout, `rows` has the columns of `Backtest.rows`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

# The column and the label of each forecast that the paper's table compares.
PREDICTORS = {
    "four_week_mean": "Four-week mean",
    "s1a": "S1a",
    "s1b": "S1b",
    "mean": "Mean of the two",
    "harmonic": "Harmonic mean",
    "forecast": "Stage 3",
}
HOUR_SETS = ("all", "high actual", "high forecast")
_PROBABILITY_EDGES = (0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1)


@dataclass(frozen=True)
class Summary:
    """A backtest's headline figures.

    Errors and the width are divided by total sales, so they compare across sites and units.
    """

    hours: int  # scored site-hours
    surge_share: float  # of those hours
    error: float
    reference_error: float  # of the four-week mean
    surge_error: float  # on the surge hours alone
    reference_surge_error: float
    surge_average_precision: float
    coverage: float  # the share of actuals within the range
    surge_coverage: float
    width: float  # of the range
    degraded_share: float
    rushes: int  # site-hours
    busy_hours: int
    rush_right: float  # the share of busy hours that were rushes
    rush_caught: float  # the share of rushes that were called busy


def scored_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows that count, with the column `surge` added.

    Left out are hours without a four-week mean, and those rightly forecast as closed.
    """
    rows = rows[rows["four_week_mean"].notna() & ~(rows["closed"] & (rows["actual"] == 0))]
    return rows.assign(surge=rows["actual"] > rows["surge_above"])


def paper_table(rows: pd.DataFrame) -> pd.DataFrame:
    """Mean absolute error, and its improvement on S1a in percent, by predictor and set of hours.

    As in the paper, each predictor has its own high-forecast hours: those that it calls high.
    """
    rows = scored_rows(rows)
    total = rows["s1a"] + rows["s1b"]
    rows = rows.assign(mean=total / 2, harmonic=(2 * rows["s1a"] * rows["s1b"] / total).fillna(0))
    errors = {}
    for column, name in PREDICTORS.items():
        error = (rows[column] - rows["actual"]).abs()
        called_high = rows[column] > rows["surge_above"]
        errors[name] = error.mean(), error[rows["surge"]].mean(), error[called_high].mean()
    table = pd.DataFrame(errors, index=list(HOUR_SETS)).T
    return pd.concat({"error": table, "gain": 100 * (1 - table / table.loc["S1a"])}, axis=1)


def summary(rows: pd.DataFrame) -> Summary:
    rows = scored_rows(rows)
    surges = rows[rows["surge"]]
    inside = rows["actual"].between(rows["lower"], rows["upper"])
    right_calls = (rows["busy"] & rows["rush"]).sum()
    return Summary(
        hours=len(rows),
        surge_share=rows["surge"].mean(),
        error=relative_error(rows, "forecast"),
        reference_error=relative_error(rows, "four_week_mean"),
        surge_error=relative_error(surges, "forecast"),
        reference_surge_error=relative_error(surges, "four_week_mean"),
        surge_average_precision=average_precision(rows["surge"], rows["surge_probability"]),
        coverage=inside.mean(),
        surge_coverage=inside[rows["surge"]].mean(),
        width=_share((rows["upper"] - rows["lower"]).sum(), rows["actual"].sum()),
        degraded_share=rows["degraded"].mean(),
        rushes=int(rows["rush"].sum()),
        busy_hours=int(rows["busy"].sum()),
        rush_right=_share(right_calls, rows["busy"].sum()),
        rush_caught=_share(right_calls, rows["rush"].sum()),
    )


def relative_error(rows: pd.DataFrame, column: str) -> float:
    """A column's total absolute error over total sales (WAPE), or NaN without sales."""
    return _share((rows[column] - rows["actual"]).abs().sum(), rows["actual"].sum())


def average_precision(happened: pd.Series, score: pd.Series) -> float:
    """Precision at each distinct score, weighted by the recall gained there."""
    by_score = happened.groupby(score).agg(["sum", "size"]).iloc[::-1]
    precision = by_score["sum"].cumsum() / by_score["size"].cumsum()
    return _share((precision * by_score["sum"]).sum(), happened.sum())


def per_site(rows: pd.DataFrame) -> pd.DataFrame:
    """Each site's error beside the four-week mean's, largest gain first."""
    rows = scored_rows(rows)
    sums = rows[["forecast", "four_week_mean"]].sub(rows["actual"], axis=0).abs()
    sums = sums.assign(sales=rows["actual"], hours=1).groupby(rows["site"]).sum()
    sums = sums[(sums["sales"] > 0) & (sums["four_week_mean"] > 0)]
    table = pd.DataFrame(
        {
            "hours": sums["hours"],
            "mean_sales": sums["sales"] / sums["hours"],
            "error": sums["forecast"] / sums["sales"],
            "reference_error": sums["four_week_mean"] / sums["sales"],
            "gain": 1 - sums["forecast"] / sums["four_week_mean"],
        }
    )
    return table.sort_values("gain", ascending=False, kind="stable")


def reliability(rows: pd.DataFrame) -> pd.DataFrame:
    """By band of surge probability: its mean (`stated`), the share that `happened`, `hours`."""
    rows = scored_rows(rows)
    bands = np.digitize(rows["surge_probability"], _PROBABILITY_EDGES[1:-1])
    return rows.groupby(bands).agg(
        stated=("surge_probability", "mean"), happened=("surge", "mean"), hours=("surge", "size")
    )


def _share(part: float, whole: float) -> float:
    return float(part / whole) if whole > 0 else np.nan
