"""The rule for morning briefs: one for each site and trading day, shortly before it opens."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from meshcast.alerts.advice import shifts
from meshcast.alerts.alert import SiteDay
from meshcast.alerts.rules.throttle import AlertThrottle
from meshcast.arrays import Bools
from meshcast.clock import Clock

MORNING_LEAD_MINUTES = 60  # before the first open hour
_EARLIEST_HOUR = 5  # on the wall clock; hours before it are the end of a night, not an opening
_LATEST_MINUTES = 300  # a brief that quiet hours or a stopped service held up so long is dropped


class Morning(NamedTuple):
    """A brief that is due."""

    site: int  # a position in the throttle's ids
    expires: int  # clock minutes
    hours: pd.DataFrame  # the site's open rows of `planned_hours` for that day


class MorningRule:
    """Says when each site's brief is due. The throttle remembers which have gone out."""

    def __init__(self, throttle: AlertThrottle, clock: Clock, planned: pd.DataFrame) -> None:
        """`planned` has the rows of `planned_hours` for the sites that want a brief."""
        self._throttle = throttle
        self._open_hours = planned if planned.empty else planned[~planned["closed"]]
        # Each (site and day,): the site's position, its business day, and when the brief is due.
        self._sites, self._days, self._due_at = np.zeros((3, 0), np.int64)
        if len(rows := self._open_hours):
            minutes = clock.minutes(rows["time"])
            days = rows["date"].to_numpy("datetime64[D]").view(np.int64)
            starts = pd.Series(minutes, [rows["site"], days])
            is_daytime = clock.wall(minutes // 60) >= days * 24 + _EARLIEST_HOUR
            opening = starts[is_daytime].groupby(level=[0, 1]).min()
            self._sites = pd.Index(throttle.ids).get_indexer(opening.index.get_level_values(0))
            self._days = opening.index.get_level_values(1).to_numpy()
            self._due_at = opening.to_numpy() - MORNING_LEAD_MINUTES

    def decide(self, now: int, may_alert: Bools) -> Iterator[Morning]:
        """`may_alert` is (site,): outside its quiet hours."""
        waited = now - self._due_at
        for entry in np.flatnonzero((waited >= 0) & (waited < _LATEST_MINUTES)):
            site = int(self._sites[entry])
            day = self._days[entry]
            state = self._throttle.state_of(site)
            if may_alert[site] and state.day == day and not state.morning_sent:
                state.morning_sent = True
                rows = self._open_hours
                own = rows[rows["site"] == self._throttle.ids[site]]
                expires = int(self._due_at[entry]) + _LATEST_MINUTES
                yield Morning(site, expires, own[own["date"] == pd.Timestamp(day, unit="D")])


def site_day(hours: pd.DataFrame, target: str, timezone: str, *, silent: bool) -> SiteDay:
    """Sum up a `Morning`'s hours. There is no advice if POS is `silent`, or has been for days."""
    silent = silent or bool(hours["pos_is_old"].any())
    times = hours["time"].dt.tz_convert(timezone)
    peak = int(hours["forecast"].argmax())
    advises = not silent and hours["staff"].notna().all()
    adjusted = hours["adjusted"].any()
    return SiteDay(
        date=hours["date"].iloc[0].date(),
        target=target,
        forecast=round(float(hours["forecast"].sum()), 2),
        usual=round(float(hours["usual"].sum()), 2),
        peak_time=times.iloc[peak].to_pydatetime(),
        peak_forecast=round(float(hours["forecast"].iloc[peak]), 2),
        silent=silent,
        shifts=shifts(times, hours["staff"]) if advises else (),
        labour_hours=int(hours["staff"].sum()) if advises else None,
        model_forecast=round(float(hours["model_forecast"].sum()), 2) if adjusted else None,
        notes=tuple(note for note in hours["note"].unique() if note),
    )
