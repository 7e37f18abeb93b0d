"""Windows with large errors, and the peaks in them."""

from datetime import date

import msgspec
import numpy as np
import pandas as pd

from meshcast.arrays import Floats, Ints
from meshcast.features.calendar import day_date
from meshcast.models.retune.rolling_forecasts import Comparison

PEAK = 3.0  # the least error of a peak, in standard deviations of ordinary days
IN_THE_FORECAST, IN_THE_ACTUALS = 1, 2
_MOST_PEAKS = 3  # in one window
_LEAST_NOISE = 0.005  # even where sales are perfectly regular, a percent is no peak


class Peak(msgspec.Struct, frozen=True):
    day: date
    type: int  # 1: forecast and did not come; 2: came and was not forecast
    actual: float
    forecast: float


class ErrorWindow(msgspec.Struct, frozen=True):
    month: date
    summed_error: float
    largest_error: float
    peaks: list[Peak]


def surprises(actual: Floats, expected: Floats) -> Floats:
    """Each day's error in standard deviations of the ordinary days' errors.

    Square roots put busy and quiet days on one scale. A miss that the weeks around share is a
    wrong level and no peak, so it is taken off.
    """
    level = pd.Series(actual).rolling(91, 1, center=True).mean()
    errors = (np.sqrt(actual) - np.sqrt(expected)) / np.sqrt(level.where(level > 0))
    errors -= errors.rolling(29, 1, center=True).median()
    # Of a normal distribution, half lies within 0.674 deviations and 80% within 1.282.
    half, most = errors.abs().quantile([0.5, 0.8])
    return np.asarray(errors / max(half / 0.674, most / 1.282, _LEAST_NOISE))


def kept_windows(days: Ints, compared: Comparison) -> list[ErrorWindow]:
    """The months in which both the summed and the largest error pass their thresholds."""
    misses = surprises(compared.actual, compared.forecast)
    sizes, errors = np.abs(misses), np.abs(compared.actual - compared.forecast)
    # A day that fell short is of type 1 only if the forecast had a peak there.
    raised = np.sqrt(compared.forecast) - np.sqrt(compared.plain)
    is_peak = (misses >= PEAK) | (
        (misses <= -PEAK) & (2 * raised > np.sqrt(compared.forecast) - np.sqrt(compared.actual))
    )
    if not is_peak.any():
        return []
    ordinary, windows = sizes[sizes < PEAK].mean(), []
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    for month in np.unique(months[is_peak]):
        inside = np.flatnonzero((months == month) & ~np.isnan(misses))
        if sizes[inside].mean() > ordinary:
            found = inside[is_peak[inside]]
            peaks = [
                Peak(
                    day_date(int(days[at])),
                    IN_THE_ACTUALS if misses[at] > 0 else IN_THE_FORECAST,
                    float(compared.actual[at]),
                    float(compared.forecast[at]),
                )
                for at in np.sort(found[np.argsort(-sizes[found])[:_MOST_PEAKS]])
            ]
            summed, largest = float(errors[inside].sum()), float(errors[inside].max())
            windows.append(ErrorWindow(month.item(), summed, largest, peaks))
    return windows
