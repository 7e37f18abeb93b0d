"""The chain as one series, which shows seasons that a single site's noise hides."""

import numpy as np
import pandas as pd

from meshcast.features.daily.series import Series, mean_of, offset_of

FEWEST_SERIES = 3
_MOST_SERIES = 1000
_LEVEL = 100


def chain_index(series: Series) -> Series | None:
    """The effect of each day, beside one of each series and weekday.

    Unlike a sum, it does not move when a site opens, closes or takes a day off.
    """
    if len(series) < FEWEST_SERIES:
        return None
    amounts = series.amounts[np.argsort(-np.nansum(series.amounts, axis=1))[:_MOST_SERIES]]
    logs = np.log(amounts + offset_of(amounts))
    # A day on which few series traded says more of them than of the chain.
    logs[:, (~np.isnan(logs)).sum(axis=0) < FEWEST_SERIES] = np.nan
    count = logs.shape[1]
    weeks = np.pad(logs, ((0, 0), (0, -count % 7)), constant_values=np.nan).reshape(
        len(logs), -1, 7
    )
    days = np.zeros_like(weeks[0])
    for _ in range(4):
        days = mean_of(weeks - mean_of(weeks - days, axis=1)[:, None], axis=0)
    index = _LEVEL * np.exp(days.reshape(1, -1)[:, :count])
    return Series(series.first, index, pd.DataFrame({"site": ["chain"]}))
