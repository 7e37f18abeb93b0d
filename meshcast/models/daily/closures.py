"""On which coming days a site will trade."""

import numpy as np
import pandas as pd

from meshcast.arrays import Floats, Ints
from meshcast.features.calendar import weekday
from meshcast.features.core import nanstats
from meshcast.features.daily.calendar import DayTable
from meshcast.features.daily.history import WINDOW
from meshcast.features.daily.series import Series, gather, mean_of
from meshcast.workspace.opening import weekdays

HALF_LIFE_WEEKS = 5
DORMANT_DAYS = 28  # without trading, after which a site is taken to stay shut


def chance_open(series: Series, table: DayTable, days: Ints, sites: pd.DataFrame) -> Floats:
    """(series, day), from the same weekday lately, earlier holidays and stated closed days."""
    rows, past = np.arange(len(series)), series.end + np.arange(-WINDOW, 0)
    traded = ~np.isnan(series.at(rows, past[None]))
    history = np.where(np.logical_or.accumulate(traded, axis=1), traded, nanstats.MISSING)
    holiday = table.at(table.holiday, past)
    weights = 0.5 ** ((series.end - past) / 7 / HALF_LIFE_WEEKS) * np.where(holiday, 0.01, 1)
    weekly = mean_of(history.reshape(len(rows), -1, 7), weights.reshape(-1, 7), axis=1)
    weekly = np.nan_to_num(weekly, nan=1)
    ordinary = weekly[:, (days - series.end) % 7]

    # Only a weekday on which a site usually opens shows whether it closes for holidays.
    shut = np.where(np.tile(weekly > 0.5, WINDOW // 7), 1 - history, nanstats.MISSING)
    on_holidays = mean_of(shut, holiday, 1)[:, None]
    last_year = gather(shut, rows, table.at(table.year_before, days)[None] - past[0])
    closing = nanstats.first_known(0.8 * last_year + 0.2 * on_holidays, on_holidays)
    chance = ordinary * (1 - closing * table.at(table.holiday, days))

    chance[~traded[:, -DORMANT_DAYS:].any(axis=1)] = 0
    stated = series.keys["site"].map(sites.set_index("site")["closed_days"]).fillna("")
    for text in set(stated) - {""}:
        chance[
            np.ix_((stated == text).to_numpy(), np.isin(weekday(days), list(weekdays(text))))
        ] = 0
    return np.asarray(chance, np.float32)
