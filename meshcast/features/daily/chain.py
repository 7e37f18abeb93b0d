"""An index of the whole chain, which shows seasons that a single site's noise hides."""

import numpy as np
import pandas as pd

from meshcast.features.daily.series import Series, offset_of, weighted_mean

MIN_SERIES = 3  # with fewer, the index would describe those series and not the chain
_MAX_SERIES = 1000  # only the largest are used, to bound the cost
_BASE_LEVEL = 100  # the index of an average day
_FIT_ROUNDS = 4


def chain_index(series: Series) -> Series | None:
    """The index as a single series, or None if there are too few series.

    It fits log amount = an effect of the series and weekday + an effect of the day, and returns
    the second. Unlike a sum, that does not move when a site opens, closes or takes a day off.
    """
    if len(series) < MIN_SERIES:
        return None
    largest = np.argsort(-np.nansum(series.amounts, axis=1))[:_MAX_SERIES]
    amounts = series.amounts[largest]
    logs = np.log(amounts + offset_of(amounts))
    series_per_day = (~np.isnan(logs)).sum(axis=0)
    logs[:, series_per_day < MIN_SERIES] = np.nan
    day_count = logs.shape[1]
    padded = np.pad(logs, ((0, 0), (0, -day_count % 7)), constant_values=np.nan)
    by_week = padded.reshape(len(logs), -1, 7)  # (series, week, weekday)
    day_effects = np.zeros_like(by_week[0])
    for _ in range(_FIT_ROUNDS):
        series_effects = weighted_mean(by_week - day_effects, axis=1)[:, None]
        day_effects = weighted_mean(by_week - series_effects, axis=0)
    index = _BASE_LEVEL * np.exp(day_effects.reshape(1, -1)[:, :day_count])
    return Series(series.first, index, pd.DataFrame({"site": ["chain"]}))
