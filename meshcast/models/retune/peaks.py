"""Finds the months with large forecast errors, and the peaks in them."""

from datetime import date

import msgspec
import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints
from meshcast.features.calendar import day_date
from meshcast.models.retune.rolling_forecasts import Comparison

PEAK = 3.0  # the least error of a peak, in standard deviations of ordinary days
# The patent's two types of peak
IN_THE_FORECAST = 1  # forecast, and did not come
IN_THE_ACTUALS = 2  # came, and was not forecast
_MOST_PEAKS = 3  # in one window
_LEAST_NOISE = 0.005  # so that an error of 1% is not a peak even if sales are perfectly regular
_LEVEL_DAYS = 91  # the window of the mean that errors are relative to
_BIAS_DAYS = 29  # the window of the median error that is subtracted


class Peak(msgspec.Struct, frozen=True):
    """A day with a large error."""

    day: date
    type: int  # `IN_THE_FORECAST` or `IN_THE_ACTUALS`
    actual: float
    forecast: float


class ErrorWindow(msgspec.Struct, frozen=True):
    """A month with large errors. Both figures are absolute errors, in the target's unit."""

    month: date
    summed_error: float
    largest_error: float
    peaks: list[Peak]


def standardised_errors(actual: Floats, expected: Floats) -> Floats:
    """Each day's error in standard deviations of the ordinary days' errors.

    Square roots put busy and quiet days on one scale. An error that the surrounding weeks share
    is a bias and not a peak, so it is subtracted. All arrays are (day,).
    """
    level = pd.Series(actual).rolling(_LEVEL_DAYS, 1, center=True).mean()
    errors = (np.sqrt(actual) - np.sqrt(expected)) / np.sqrt(level.where(level > 0))
    errors -= errors.rolling(_BIAS_DAYS, 1, center=True).median()
    return np.asarray(errors / robust_deviation(errors))


def robust_deviation(errors: pd.Series) -> float:
    """The standard deviation of ordinary days' relative errors, which peaks do not inflate."""
    # Of a normal distribution, half lies within 0.674 deviations and 80% within 1.282.
    median, high = errors.abs().quantile([0.5, 0.8])
    return float(max(median / 0.674, high / 1.282, _LEAST_NOISE))


def error_windows(days: Ints, compared: Comparison) -> list[ErrorWindow]:
    """The months that have a peak, and a mean error above that of ordinary days."""
    scores = standardised_errors(compared.actual, compared.forecast)
    is_peak = _is_peak(scores, compared)
    if not is_peak.any():
        return []
    sizes = np.abs(scores)
    ordinary = sizes[sizes < PEAK].mean()
    errors = np.abs(compared.actual - compared.forecast)
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    windows = []
    for month in np.unique(months[is_peak]):
        inside = np.flatnonzero((months == month) & ~np.isnan(scores))
        if sizes[inside].mean() > ordinary:
            peak_days = inside[is_peak[inside]]
            largest = peak_days[np.argsort(-sizes[peak_days])[:_MOST_PEAKS]]
            peaks = [
                Peak(
                    day=day_date(int(days[at])),
                    type=IN_THE_ACTUALS if scores[at] > 0 else IN_THE_FORECAST,
                    actual=float(compared.actual[at]),
                    forecast=float(compared.forecast[at]),
                )
                for at in np.sort(largest)
            ]
            summed_error = float(errors[inside].sum())
            largest_error = float(errors[inside].max())
            windows.append(ErrorWindow(month.item(), summed_error, largest_error, peaks))
    return windows


def _is_peak(scores: Floats, compared: Comparison) -> Bools:
    """(day,). A day below its forecast counts only if a forecast peak explains half the gap."""
    forecast_peak = np.sqrt(compared.forecast) - np.sqrt(compared.plain)
    shortfall = np.sqrt(compared.forecast) - np.sqrt(compared.actual)
    return np.asarray((scores >= PEAK) | ((scores <= -PEAK) & (2 * forecast_peak > shortfall)))
