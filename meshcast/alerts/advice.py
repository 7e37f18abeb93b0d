"""Staffing and food preparation advice for one hour, from a site's own settings."""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from meshcast.alerts.alert import Advice, Batches, Shift, SiteHour
from meshcast.arrays import Floats
from meshcast.clock import HOUR
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import SITES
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


def site_hour(row: Any, site: pd.Series, prep: Sequence[Prep], target: str) -> SiteHour:
    """Round a forecast row for publishing, and add advice unless its POS is silent.

    `row` comes from `itertuples`, after `as_adjusted` and `with_states`.
    """
    time = row.time.to_pydatetime()
    chance = float(row.rush_probability)
    advises = row.state not in ("silent", "closed")
    return SiteHour(
        time=time,
        target=target,
        forecast=round(row.forecast, 2),
        usual=round(row.usual, 2),
        lower=round(row.lower, 2),
        upper=round(row.upper, 2),
        surge_probability=round(float(row.surge_probability), 4),
        busy=row.state == "busy",
        degraded=bool(row.degraded),
        extra_people=None if math.isnan(row.extra_people) else round(row.extra_people),
        advice=advise(site, prep, time, row.forecast, row.usual) if advises else Advice(),
        state=row.state,
        rush_probability=None if math.isnan(chance) else round(chance, 4),
        model_forecast=round(row.model_forecast, 2) if row.adjusted else None,
        note=row.note,
        event=getattr(row, "event", ""),
        event_effect=round(row.event_effect, 2) if getattr(row, "event", "") else 0,
    )


def with_staff(workspace: WorkspaceDir, rows: pd.DataFrame) -> pd.DataFrame:
    """Add `staff` to a table with `site`, `forecast` and `closed`.

    It is 0 in a closed hour, and missing for a site without a `sales_per_staff_hour`.
    """
    sites = workspace.history.read(SITES).set_index("site").reindex(rows["site"])
    staff = _crew(rows["forecast"], sites["sales_per_staff_hour"], sites["minimum_crew"])
    return rows.assign(staff=pd.array(staff * ~rows["closed"].to_numpy(bool), "Int64"))


def shifts(times: pd.Series, staff: pd.Series) -> tuple[Shift, ...]:
    """Join hours in a row that need the same staff. Hours with missing `staff` are left out."""
    joined: list[Shift] = []
    for time, count in zip(times[staff.notna()], staff.dropna(), strict=True):
        start = time.to_pydatetime()
        if joined and (joined[-1].end.timestamp(), joined[-1].staff) == (time.timestamp(), count):
            start = joined.pop().start
        joined.append(Shift(start, (time + HOUR).to_pydatetime(), int(count)))
    return tuple(joined)


def _crew(sales: ArrayLike, sales_per_staff_hour: ArrayLike, minimum_crew: ArrayLike) -> Floats:
    """The staff needed for each amount of sales, or NaN without a `sales_per_staff_hour`."""
    workload = np.asarray(sales, float) / np.asarray(sales_per_staff_hour, float)
    minimum = np.nan_to_num(np.asarray(minimum_crew, float), nan=1)
    crew: Floats = _round_up(np.maximum(workload, minimum))
    return crew


def _staff_needed(site: pd.Series, sales: float) -> int | None:
    crew = _crew(sales, site["sales_per_staff_hour"], site["minimum_crew"])
    return None if np.isnan(crew) else int(crew)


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
        count = int(_round_up(forecast * entry.units_per_sales / entry.batch_size))
        start_by = pd.Timestamp(hour) - timedelta(minutes=entry.minutes)
        if count:
            needed.append(Batches(entry.item, count, start_by.to_pydatetime()))
    return tuple(sorted(needed, key=lambda batches: batches.start_by))


def _round_up(value: ArrayLike) -> Floats:
    """Round up, ignoring floating-point error: 2.0000001 is 2."""
    whole: Floats = np.ceil(np.round(np.asarray(value, float), 6))
    return whole
