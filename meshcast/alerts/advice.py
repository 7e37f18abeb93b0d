"""Staff and prep for one hour, from a site's own settings."""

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
    """`site` is its row in `sites`."""

    def staff(sales: float) -> int | None:
        if math.isnan(site["sales_per_staff_hour"]):
            return None
        least = 1 if math.isnan(site["minimum_crew"]) else site["minimum_crew"]
        return _whole(max(sales / site["sales_per_staff_hour"], least))

    # An entry that names the site outranks one for every site.
    items = {
        entry.item: entry for who in (EVERY, site.name) for entry in prep if who in entry.sites
    }
    batches = (
        Batches(
            entry.item,
            _whole(forecast * entry.units_per_sales / entry.batch_size),
            (pd.Timestamp(hour) - timedelta(minutes=entry.minutes)).to_pydatetime(),
        )
        for entry in items.values()
    )
    due = sorted((entry for entry in batches if entry.batches), key=lambda entry: entry.start_by)
    return Advice(staff(forecast), staff(usual), tuple(due))


def site_hour(row: Any, site: pd.Series, prep: Sequence[Prep], target: str, busy: bool) -> SiteHour:
    """From one row of forecasts."""
    time = row.time.to_pydatetime()
    return SiteHour(
        time,
        target,
        round(row.forecast, 2),
        round(row.usual, 2),
        round(row.lower, 2),
        round(row.upper, 2),
        round(float(row.surge_probability), 4),
        busy,
        bool(row.degraded),
        None if math.isnan(row.extra_people) else round(row.extra_people),
        advise(site, prep, time, row.forecast, row.usual),
    )


def _whole(need: float) -> int:
    return math.ceil(round(need, 6))
