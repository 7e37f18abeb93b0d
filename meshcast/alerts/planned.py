"""What next-hour advice needs from the week and from the manager's adjustments.

It is one flat table, so that it can be handed to an engine, which reads no files.
"""

import logging

import numpy as np
import pandas as pd

from meshcast.alerts.advice import with_staff
from meshcast.errors import StorageError
from meshcast.features.date_rules import dates_of
from meshcast.models.daily.loading import business_day
from meshcast.models.hourly.rush import rush_and_quiet_probabilities
from meshcast.models.week.hours import clock_hours
from meshcast.models.week.store import stored_week, week_cache_key
from meshcast.models.week.week import Week
from meshcast.workspace.adjustments import apply_adjustments, read_adjustments
from meshcast.workspace.directory import WorkspaceDir

log = logging.getLogger(__name__)

NOTHING_PLANNED = pd.DataFrame()
_COLUMNS = ["site", "time", "date", "forecast", "model_forecast", "usual", "closed", "staff"]
_CHANGES = ["adjusted", "factor", "offset", "note"]
_DAYS = 2  # the next three hours may reach into tomorrow
_OLD_POS_DAYS = 3  # fewer days without sales may be a long weekend's closure
_NARROWEST_RANGE = 1e-6  # probabilities divide by the distance to the range's ends


def planned_stamp(workspace: WorkspaceDir, now: pd.Timestamp) -> object:
    """Changes whenever `planned_hours` would."""
    return week_cache_key(workspace), business_day(workspace, now)


def planned_hours(workspace: WorkspaceDir, now: pd.Timestamp) -> pd.DataFrame:
    """Today's and tomorrow's hours of the sites that have an adjustment or a morning brief.

    The columns are those of the adjusted week with its `staff`, the `factor` and `offset` that
    adjust any forecast of that hour, and `pos_is_old`. Damaged adjustments never stop a forecast:
    they are logged, and nothing is planned.
    """
    try:
        adjustments = read_adjustments(workspace)
    except StorageError as error:
        log.error("Advice does not follow the adjustments: %s", error)
        return NOTHING_PLANNED
    today = business_day(workspace, now)
    days = range(today, today + _DAYS)
    first, last = dates_of(np.array([days[0], days[-1]]))
    adjusted_sites = {
        adjustment.site
        for adjustment in adjustments
        if pd.Timestamp(adjustment.first) <= last and pd.Timestamp(adjustment.last) >= first
    }
    rows = _blank_hours(workspace, sorted(adjusted_sites), days)
    week = stored_week(workspace)
    if week is not None:
        site = week.rows["site"]
        briefed = workspace.settings.alerts.wanting("morning", pd.Index(site))
        wanted = (briefed | site.isin(adjusted_sites)) & week.rows["date"].between(first, last)
        rows = pd.concat([week.rows[wanted], rows]).drop_duplicates(["site", "time"])
    if rows.empty:
        return NOTHING_PLANNED
    rows = rows.sort_values(["site", "time"], ignore_index=True)
    rows = with_staff(workspace, apply_adjustments(workspace, rows, week.rows if week else None))
    rows = rows[_COLUMNS + _CHANGES].astype({"staff": float})
    return rows.assign(pos_is_old=week is None or pos_is_old(week, today))


def pos_is_old(week: Week, today: int) -> bool:
    """Whether the week was made without the sales of several days before `today`."""
    return today - week.known_until >= _OLD_POS_DAYS


def as_adjusted(forecasts: pd.DataFrame, planned: pd.DataFrame) -> pd.DataFrame:
    """A forecast table after the manager's adjustments, with `model_forecast, adjusted, note`.

    Where the table has the probabilities of a rush and of a quiet hour, they follow too.
    """
    rows = forecasts.assign(model_forecast=forecasts["forecast"], adjusted=False, note="")
    if planned.empty or rows.empty:
        return rows
    changes = planned[planned["adjusted"] | (planned["note"] != "")]
    if changes.empty:
        return rows
    found = _keys(changes).get_indexer(_keys(rows))
    changes = changes.iloc[found]  # where nothing is found, the row is masked below
    adjusted = (found >= 0) & changes["adjusted"].to_numpy()
    factor, offset = changes[["factor", "offset"]].to_numpy(float).T
    old = rows[["forecast", "lower", "upper"]].to_numpy(float).T  # (3, row)
    # A stated total keeps the range's relative width; otherwise its ends move like the forecast.
    relative = np.divide(old, old[0], out=np.ones_like(old), where=old[0] > 0)
    new = np.maximum(np.where(factor == 0, offset * relative, factor * old + offset), 0)
    forecast, lower, upper = new
    values = {
        "forecast": forecast,
        "lower": lower,
        "upper": upper,
        "closed": (forecast == 0) & (rows["closed"].to_numpy(bool) | changes["closed"].to_numpy()),
    }
    if "rush_probability" in rows:
        below, above = np.maximum([forecast - lower, upper - forecast], _NARROWEST_RANGE)
        mean, peak = rows[["rush_mean", "usual_peak"]].to_numpy(float).T
        rush, quiet = rush_and_quiet_probabilities(forecast, below, above, mean, peak)
        values |= {"rush_probability": rush, "quiet_probability": quiet}
    return rows.assign(
        **{name: np.where(adjusted, column, rows[name]) for name, column in values.items()},
        adjusted=adjusted,
        note=np.where(found >= 0, changes["note"], ""),
    )


def _keys(rows: pd.DataFrame) -> pd.MultiIndex:
    seconds = rows["time"].to_numpy("datetime64[s]").view(np.int64)
    return pd.MultiIndex.from_arrays([rows["site"].astype("str"), seconds])


def _blank_hours(workspace: WorkspaceDir, sites: list[str], days: range) -> pd.DataFrame:
    """Rows like a week's with nothing forecast, so that adjustments hold without a week too."""
    hours, day, _ = clock_hours(workspace, days)
    return pd.DataFrame(
        {
            "time": workspace.clock.timestamps(np.tile(hours * 60, len(sites))),
            "site": pd.array(sites, "str").repeat(len(hours)),
            "date": dates_of(np.tile(day, len(sites))),
            **dict.fromkeys(("forecast", "lower", "upper", "usual"), 0.0),
            "closed": True,
        }
    )
