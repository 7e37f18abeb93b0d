"""Each site's typical week, stored with a model as the usual level when recent POS is missing."""

import numpy as np
import pandas as pd

from meshcast.arrays import Floats, Ints
from meshcast.clock import DAY, HOUR
from meshcast.features.calendar import Calendar, hour_of_week
from meshcast.features.core import nanstats
from meshcast.features.panel.priors import SiteProfiles
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.history.hourly import with_quiet_hours
from meshcast.workspace.schema import POS, SITES

# A year evens out the seasons. A very large chain gets fewer days, to stay near _MAX_ROWS.
PROFILE_DAYS_LIMITS = (28, 364)
_MAX_ROWS = 4_000_000
# Once a site has this many days of POS, an hour of the day that never had a row counts as zero.
_DAYS_TO_ASSUME_ZERO = 14


def site_profiles(workspace: WorkspaceDir, target: str, until: pd.Timestamp | None) -> SiteProfiles:
    """The median of each hour of the week, for every site that had sold anything by `until`.

    Holidays and days without sales are left out. An hour of the week with no data takes the mean
    of that hour of the day.
    """
    clock = workspace.clock
    end = _end_of_pos(workspace, until)
    seats = workspace.history.read(SITES).set_index("site")["seats"]
    days = int(np.clip(_MAX_ROWS // (24 * max(1, len(seats))), *PROFILE_DAYS_LIMITS))
    hourly = workspace.hourly(target, end - days * DAY, end)
    stated = {
        site: min(time, end.tz_convert("UTC"))
        for site, time in workspace.history.complete_until().items()
    }
    hourly = with_quiet_hours(hourly, clock, workspace.settings.day_start_hour, stated)
    local_hours = clock.wall(clock.minutes(hourly["time"]) // 60)
    site, sites = pd.factorize(hourly["site"], sort=True)
    amounts = hourly[target].clip(lower=0)
    trading = amounts.groupby([site, local_hours // 24]).transform("sum") > 0
    ordinary = trading & ~Calendar(workspace.settings).is_holiday(local_hours // 24)

    def aggregate(values: pd.Series, slots: Ints, count: int, how: str) -> Floats:
        """(slot, site), with NaN where there are no values."""
        result = np.full((count, len(sites)), np.nan, np.float32)
        found = values.groupby([slots, site]).agg(how)
        result[found.index.get_level_values(0), found.index.get_level_values(1)] = found
        return result

    weeks = aggregate(amounts.where(ordinary), hour_of_week(local_hours), 168, "median")
    any_day = aggregate(amounts.where(trading), local_hours % 24, 24, "mean")
    weeks = nanstats.first_known(weeks, np.tile(any_day, (7, 1)))
    days_with_pos = pd.Series(local_hours // 24).groupby(site).nunique().to_numpy()
    weeks = np.where(days_with_pos >= _DAYS_TO_ASSUME_ZERO, nanstats.zero_filled(weeks), weeks)
    sold = np.flatnonzero((weeks > 0).any(axis=0))
    seats = seats.reindex(sites[sold])
    return SiteProfiles(pd.Index(sites[sold]), weeks[:, sold], seats.to_numpy(np.float32))


def _end_of_pos(workspace: WorkspaceDir, until: pd.Timestamp | None) -> pd.Timestamp:
    """The end of the stored POS, or `until` if that is earlier, rounded down to the hour."""
    extent = workspace.history.extent(POS)
    end = pd.Timestamp.now("UTC") if extent is None else extent.last + HOUR
    if until is not None:
        end = min(end, until)
    return workspace.clock.timestamp(workspace.clock.minute(end) // 60 * 60)
