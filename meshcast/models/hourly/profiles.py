"""Each site's typical week, kept with a model for when recent POS is not there to give one."""

import numpy as np
import pandas as pd

from meshcast.clock import DAY, HOUR
from meshcast.features.calendar import Calendar, hour_of_week
from meshcast.features.core import nanstats
from meshcast.features.panel.priors import SiteProfiles
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.history.hourly import with_quiet_hours
from meshcast.workspace.schema import POS, SITES

PROFILE_DAYS = (28, 364)  # a year evens out the seasons; a very large chain gets fewer days
_MOST_ROWS = 4_000_000
_DAYS_TO_TRUST_SILENCE = 14


def site_profiles(workspace: WorkspaceDir, target: str, until: pd.Timestamp | None) -> SiteProfiles:
    """From the POS that ended by `until`."""
    clock, extent = workspace.clock, workspace.history.extent(POS)
    end = pd.Timestamp.now("UTC") if extent is None else extent.last + HOUR
    end = clock.timestamp(clock.minute(end if until is None else min(end, until)) // 60 * 60)
    seats = workspace.history.read(SITES).set_index("site")["seats"]
    days = int(np.clip(_MOST_ROWS // (24 * max(1, len(seats))), *PROFILE_DAYS))
    hourly = workspace.hourly(target, end - days * DAY, end)
    hourly = with_quiet_hours(hourly, clock, workspace.settings.day_start_hour)
    walls = clock.wall(clock.minutes(hourly["time"]) // 60)
    site, sites = pd.factorize(hourly["site"], sort=True)
    amounts = hourly[target].clip(lower=0)
    trading = amounts.groupby([site, walls // 24]).transform("sum") > 0
    ordinary = trading & ~Calendar(workspace.settings).is_holiday(walls // 24)

    def table(values: pd.Series, slots: np.ndarray, count: int, how: str) -> np.ndarray:
        result = np.full((count, len(sites)), np.nan, np.float32)
        found = values.groupby([slots, site]).agg(how)
        result[found.index.get_level_values(0), found.index.get_level_values(1)] = found
        return result

    weeks = table(amounts.where(ordinary), hour_of_week(walls), 168, "median")
    any_day = table(amounts.where(trading), walls % 24, 24, "mean")
    weeks = nanstats.first_known(weeks, np.tile(any_day, (7, 1)))
    long_known = pd.Series(walls // 24).groupby(site).nunique().to_numpy() >= _DAYS_TO_TRUST_SILENCE
    weeks = np.where(long_known, nanstats.zero_filled(weeks), weeks)
    sold = np.flatnonzero((weeks > 0).any(axis=0))
    seats = seats.reindex(sites[sold])
    return SiteProfiles(pd.Index(sites[sold]), weeks[:, sold], seats.to_numpy(np.float32))
