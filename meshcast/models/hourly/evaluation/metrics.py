"""Figures from a backtest's rows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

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
    """Errors and widths are sums over the sum of sales, so they compare across sites and units."""

    hours: int
    surge_share: float
    error: float
    reference_error: float
    surge_error: float
    reference_surge_error: float
    surge_average_precision: float
    coverage: float
    surge_coverage: float
    width: float
    degraded_share: float


def scored(rows: pd.DataFrame) -> pd.DataFrame:
    """The open hours that the four-week mean can be compared on, with every predictor's column."""
    rows = rows[rows["four_week_mean"].notna() & ~(rows["closed"] & (rows["actual"] == 0))]
    total = rows["s1a"] + rows["s1b"]
    return rows.assign(
        mean=total / 2,
        harmonic=(2 * rows["s1a"] * rows["s1b"] / total).fillna(0),
        surge=rows["actual"] > rows["surge_above"],
    )


def paper_table(rows: pd.DataFrame) -> pd.DataFrame:
    """Mean absolute error, and its improvement on S1a in percent, by predictor and set of hours.

    As in the paper, each predictor has its own high-forecast hours: those that it calls high.
    """
    rows, errors = scored(rows), {}
    for column, name in PREDICTORS.items():
        error = (rows[column] - rows["actual"]).abs()
        called_high = rows[column] > rows["surge_above"]
        errors[name] = error.mean(), error[rows["surge"]].mean(), error[called_high].mean()
    table = pd.DataFrame(errors, index=list(HOUR_SETS)).T
    return pd.concat({"error": table, "gain": 100 * (1 - table / table.loc["S1a"])}, axis=1)


def summary(rows: pd.DataFrame) -> Summary:
    rows = scored(rows)
    surges = rows[rows["surge"]]
    inside = rows["actual"].between(rows["lower"], rows["upper"])
    return Summary(
        len(rows),
        rows["surge"].mean(),
        relative_error(rows, "forecast"),
        relative_error(rows, "four_week_mean"),
        relative_error(surges, "forecast"),
        relative_error(surges, "four_week_mean"),
        average_precision(rows["surge"], rows["surge_probability"]),
        inside.mean(),
        inside[rows["surge"]].mean(),
        _share((rows["upper"] - rows["lower"]).sum(), rows["actual"].sum()),
        rows["degraded"].mean(),
    )


def relative_error(rows: pd.DataFrame, column: str) -> float:
    return _share((rows[column] - rows["actual"]).abs().sum(), rows["actual"].sum())


def average_precision(happened: pd.Series, score: pd.Series) -> float:
    """Precision at each distinct score, weighted by the recall gained there."""
    by_score = happened.groupby(score).agg(["sum", "size"]).iloc[::-1]
    precision = by_score["sum"].cumsum() / by_score["size"].cumsum()
    return _share((precision * by_score["sum"]).sum(), happened.sum())


def per_site(rows: pd.DataFrame) -> pd.DataFrame:
    """Each site's error beside the four-week mean's, largest gain first."""
    rows = scored(rows)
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
    """For bands of surge probability: the mean stated, the share that came true, and the hours."""
    rows = scored(rows)
    bands = np.digitize(rows["surge_probability"], _PROBABILITY_EDGES[1:-1])
    return rows.groupby(bands).agg(
        stated=("surge_probability", "mean"), happened=("surge", "mean"), hours=("surge", "size")
    )


def _share(part: float, whole: float) -> float:
    return float(part / whole) if whole > 0 else np.nan
