"""Actual sales, with the baseline forecast and the surge threshold that scoring needs."""

import numpy as np
import pandas as pd

from meshcast.clock import DAY
from meshcast.features.baseline import SURGE_SIGMAS
from meshcast.features.core import nanstats
from meshcast.features.rush import is_rush
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.history.hourly import with_quiet_hours

SURGE_WEEKS = 8  # of history, behind the surge threshold
BASELINE_WEEKS = 4  # behind `four_week_mean`, which uses all eight if these have no data


def actuals(
    workspace: WorkspaceDir, target: str, start: pd.Timestamp, end: pd.Timestamp
) -> pd.DataFrame:
    """`time, site, actual, four_week_mean, surge_above, rush` of the known hours in a period.

    The last three go by the same weekday and hour in earlier weeks, with no feed delay.
    """
    clock = workspace.clock
    hourly = workspace.hourly(target, start - (7 * SURGE_WEEKS + 2) * DAY, end + 2 * DAY)
    stated = workspace.history.complete_until()
    hourly = with_quiet_hours(hourly, clock, workspace.settings.day_start_hour, stated)
    hourly = hourly.dropna(subset=target)
    wanted = ((hourly["time"] >= start) & (hourly["time"] < end)).to_numpy()
    rows = hourly.loc[wanted, ["time", "site"]].assign(actual=hourly[target]).reset_index(drop=True)
    site, sites = pd.factorize(hourly["site"])
    hours = clock.minutes(hourly["time"]) // 60
    # Look up the earlier weeks by one integer key for hour and site. A key that is not found has
    # position -1, which selects the appended NaN.
    earlier_hours = clock.days_before(hours[wanted], 7 * np.arange(1, SURGE_WEEKS + 1))
    earlier = earlier_hours * len(sites) + site[wanted]  # (week, row)
    found = pd.Index(hours * len(sites) + site).get_indexer(pd.Index(earlier.ravel()))
    weeks = np.append(hourly[target].to_numpy(), np.nan)[found].reshape(earlier.shape)
    mean = nanstats.mean(weeks)
    four_week_mean = nanstats.first_known(nanstats.mean(weeks[:BASELINE_WEEKS]), mean)
    dates = clock.wall(hours[wanted]) // 24
    peak = pd.Series(four_week_mean).groupby([site[wanted], dates]).transform("max").to_numpy()
    return rows.assign(
        four_week_mean=four_week_mean,
        surge_above=mean + SURGE_SIGMAS * nanstats.std(weeks),
        rush=is_rush(rows["actual"].to_numpy(), four_week_mean, peak),
    )
