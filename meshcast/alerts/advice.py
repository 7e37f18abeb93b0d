"""Staffing and food preparation advice for one hour, from a site's own settings."""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

import pandas as pd

from meshcast.alerts.alert import Advice, Batches, SiteHour
from meshcast.workspace.settings.alerts import EVERY, Prep


def advise(
    site: pd.Series, prep: Sequence[Prep], hour: datetime, forecast: float, usual: float
) -> Advice:
    """Advice for the hour that starts at `hour`. `site` is the site's row of the `sites` table."""
    return Advice(
        staff=_staff_needed(site, forecast),
        usual_staff=_staff_needed(site, usual),
        prep=_batches_needed(site, prep, hour, forecast),
    )


def site_hour(row: Any, site: pd.Series, prep: Sequence[Prep], target: str, busy: bool) -> SiteHour:
    """Round one row of a forecast table (from `itertuples`) for publishing, and add advice."""
    time = row.time.to_pydatetime()
    return SiteHour(
        time=time,
        target=target,
        forecast=round(row.forecast, 2),
        usual=round(row.usual, 2),
        lower=round(row.lower, 2),
        upper=round(row.upper, 2),
        surge_probability=round(float(row.surge_probability), 4),
        busy=busy,
        degraded=bool(row.degraded),
        extra_people=None if math.isnan(row.extra_people) else round(row.extra_people),
        advice=advise(site, prep, time, row.forecast, row.usual),
    )


def _staff_needed(site: pd.Series, sales: float) -> int | None:
    if math.isnan(site["sales_per_staff_hour"]):
        return None
    minimum = 1 if math.isnan(site["minimum_crew"]) else site["minimum_crew"]
    return _round_up(max(sales / site["sales_per_staff_hour"], minimum))


def _batches_needed(
    site: pd.Series, prep: Sequence[Prep], hour: datetime, forecast: float
) -> tuple[Batches, ...]:
    """The items that need at least one batch, the earliest start first."""
    # An entry that names the site comes last, so it replaces one for every site.
    entry_by_item = {
        entry.item: entry for scope in (EVERY, site.name) for entry in prep if scope in entry.sites
    }
    needed = []
    for entry in entry_by_item.values():
        count = _round_up(forecast * entry.units_per_sales / entry.batch_size)
        start_by = pd.Timestamp(hour) - timedelta(minutes=entry.minutes)
        if count:
            needed.append(Batches(entry.item, count, start_by.to_pydatetime()))
    return tuple(sorted(needed, key=lambda batches: batches.start_by))


def _round_up(value: float) -> int:
    """Round up, ignoring floating-point error: 2.0000001 is 2."""
    return math.ceil(round(value, 6))
