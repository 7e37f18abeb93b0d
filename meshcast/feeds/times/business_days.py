"""Tills that write a sale after midnight under the date on which the evening began."""

from dataclasses import replace

import numpy as np
import pandas as pd

from meshcast.feeds.layouts import field_names
from meshcast.feeds.layouts.headers import first_named
from meshcast.feeds.source import Source
from meshcast.feeds.times.local_times import LocalTimes

_LATEST_CUT_OFF = 7
_EVENING = 17


def after_midnight(
    source: Source,
    headers: dict[str, str],
    walls: LocalTimes,
    rows: pd.DataFrame,
    day_start_hour: int,
) -> LocalTimes:
    """Move the small hours to the next day, if the header or the order of the rows calls for it."""
    hours = walls.seconds / 3600
    if hours.max(initial=0) >= 24 or not (hours < (day_start_hour or _LATEST_CUT_OFF)).any():
        return walls
    is_named = first_named([headers["date"]], field_names.BUSINESS_DATE) is not None
    cut_off: int | None = day_start_hour
    if not (is_named and day_start_hour):
        cut_off = _cut_off_shown(walls, rows)
    if cut_off is None and is_named:
        cause = (
            f"may be on the date in {headers['date']} or in the night after it; "
            "set day_start_hour in meshcast.toml to the hour at which a business day begins"
        )
        raise source.error_at((hours < _LATEST_CUT_OFF)[walls.codes], headers["time"], cause)
    if not cut_off:
        return walls
    source.account.remarks.append(
        f"{headers['date']} is a business day: times before {cut_off}:00 are in the night after it."
    )
    return replace(walls, seconds=walls.seconds + 86400 * (hours < cut_off))


def _cut_off_shown(walls: LocalTimes, rows: pd.DataFrame) -> int | None:
    """The hour before which rows always follow their date's evening; 0 if they never do."""
    order = np.argsort(pd.factorize(rows["site"])[0], kind="stable")
    codes, sites = walls.codes[order], rows["site"].to_numpy()[order]
    days, hours = walls.days[codes], walls.seconds[codes] / 3600
    together = (days[1:] == days[:-1]) & (sites[1:] == sites[:-1])
    before, after = hours[:-1][together], hours[1:][together]
    by_day = np.minimum(before, after) >= _LATEST_CUT_OFF
    trend = np.sign(after - before)[by_day].sum() or np.sign(days[-1] - days[0]).astype(int)
    if trend < 0:  # newest first
        before, after = after, before
    if not ((before >= _LATEST_CUT_OFF) & (after < _LATEST_CUT_OFF)).any():
        return 0 if (before < after)[~by_day].any() else None
    into_night = (before >= _EVENING) & (after < _LATEST_CUT_OFF)
    for cut_off in range(1, _LATEST_CUT_OFF + 1):
        out_of_night = (before < cut_off) & (after >= cut_off)
        if into_night.any() and (after[into_night] < cut_off).all() and not out_of_night.any():
            return cut_off
    return None
