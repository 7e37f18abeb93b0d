"""The responses of a workspace's sites, learnt from its hourly POS."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from meshcast.arrays import Floats
from meshcast.features.calendar import Calendar
from meshcast.features.core.schedule import Schedule
from meshcast.models.events.learning import learn_responses
from meshcast.models.events.responses import Responses
from meshcast.workspace.adjustments import kept_out
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import EVENTS, POS

_LEARNT_HOURS = 3 * 365 * 24
_HOURS_AT_ONCE = 92 * 24
_HOURS_BEFORE = 28 * 24  # the first event is compared with the weeks before it


@dataclass(frozen=True)
class SiteResponses:
    """Responses, with what they were learnt from."""

    responses: Responses
    sites: pd.DataFrame  # `lat` and `lon` by id
    schedule: Schedule
    hours: range  # clock hours


def learn_sites(workspace: WorkspaceDir, target: str, end_hour: int) -> SiteResponses | None:
    """Learn from the clock hours before `end_hour`. None if no event has shown an effect."""
    clock = workspace.clock
    extent = workspace.history.extent(POS)
    if extent is None or workspace.history.extent(EVENTS) is None:
        return None
    schedule = Schedule(clock, workspace.history.read(EVENTS))
    known = schedule.known_from <= 60 * end_hour
    first_event = int(schedule.start[known].min(initial=60 * end_hour)) // 60
    first_hour = max(
        clock.minute(extent.first) // 60, end_hour - _LEARNT_HOURS, first_event - _HOURS_BEFORE
    )
    if max(first_event, first_hour) >= end_hour:
        return None
    sites = workspace.neighbourhoods().sites[["lat", "lon"]]
    sales = _hourly_sales(workspace, target, sites.index, range(first_hour, end_hour))
    responses = learn_responses(sales, first_hour, sites, schedule, Calendar(workspace.settings))
    if not responses.has_effect:
        return None
    return SiteResponses(responses, sites, schedule, range(first_hour, end_hour))


def _hourly_sales(workspace: WorkspaceDir, target: str, sites: pd.Index, hours: range) -> Floats:
    """(hour, site). An hour without a row is 0 on a day with receipts, and otherwise missing."""
    clock = workspace.clock
    sales = np.full((len(hours), len(sites)), np.nan, np.float32)
    days = (clock.wall(np.array(hours)) - workspace.settings.day_start_hour) // 24
    days -= days[0]
    has_receipts = np.zeros((days[-1] + 1, len(sites)), bool)
    is_kept_out = np.zeros(sales.shape, bool)
    step = workspace.history.hours_at_once(POS, _HOURS_AT_ONCE)
    for first in hours[::step]:
        period = clock.timestamps(60 * np.array([first, min(first + step, hours.stop)]))
        rows = workspace.hourly(target, *period)
        hour = clock.minutes(rows["time"]) // 60 - hours.start
        site = sites.get_indexer(pd.Index(rows["site"]))
        sales[hour, site] = rows["amount"]
        is_kept_out[hour, site] = kept_out(workspace, rows)
        from_receipts = rows["from_receipts"].to_numpy(bool)
        has_receipts[days[hour[from_receipts]], site[from_receipts]] = True
    sales[has_receipts[days] & np.isnan(sales)] = 0
    sales[is_kept_out] = np.nan
    return sales
