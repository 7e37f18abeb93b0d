"""Corrects the date of sales after midnight, for tills that record them under the day before.

Such a till writes a business date, which lasts until a cut-off hour in the early morning.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from meshcast.feeds.layouts import field_names
from meshcast.feeds.layouts.headers import first_named
from meshcast.feeds.source import Source
from meshcast.feeds.times.date_formats import SECONDS_PER_DAY, SECONDS_PER_HOUR
from meshcast.feeds.times.local_times import LocalTimes

_LATEST_CUT_OFF_HOUR = 7  # a time from this hour on is never taken for the night before
_EVENING_HOUR = 17  # only a row from this hour on counts as the evening before a night


def shift_night_to_next_day(
    source: Source,
    headers: dict[str, str],
    local_times: LocalTimes,
    rows: pd.DataFrame,
    day_start_hour: int,
) -> LocalTimes:
    """Add a day to the times before the cut-off, if the dates are business dates.

    They are if the header says so and `day_start_hour` is set, or if the row order shows it.
    """
    hours = local_times.seconds / SECONDS_PER_HOUR
    counts_past_24 = hours.max(initial=0) >= 24  # a till that writes 25:30 needs no correction
    if counts_past_24 or not (hours < (day_start_hour or _LATEST_CUT_OFF_HOUR)).any():
        return local_times
    has_business_header = first_named([headers["date"]], field_names.BUSINESS_DATE) is not None
    cut_off: int | None
    if has_business_header and day_start_hour:
        cut_off = day_start_hour
    else:
        cut_off = _cut_off_from_row_order(local_times, rows)
    if cut_off is None and has_business_header:
        cause = (
            f"may be on the date in {headers['date']} or in the night after it; "
            "set day_start_hour in meshcast.toml to the hour at which a business day begins"
        )
        at_night = hours < _LATEST_CUT_OFF_HOUR
        raise source.error_at(at_night[local_times.codes], headers["time"], cause)
    if not cut_off:
        return local_times
    source.report.remarks.append(
        f"{headers['date']} is a business day: times before {cut_off}:00 are in the night after it."
    )
    shift = np.where(hours < cut_off, SECONDS_PER_DAY, 0)
    return replace(local_times, seconds=local_times.seconds + shift)


def _cut_off_from_row_order(local_times: LocalTimes, rows: pd.DataFrame) -> int | None:
    """The hour before which rows always follow the evening rows of their date.

    0 if the early hours come first in their date, and None if the order shows neither.
    """
    by_site = np.argsort(pd.factorize(rows["site"])[0], kind="stable")
    codes = local_times.codes[by_site]
    sites = rows["site"].to_numpy()[by_site]
    days = local_times.days[codes]
    hours = local_times.seconds[codes] / SECONDS_PER_HOUR

    # The hours of each two consecutive rows of one site and date, in the order of the sales.
    same_day = (days[1:] == days[:-1]) & (sites[1:] == sites[:-1])
    before, after = hours[:-1][same_day], hours[1:][same_day]
    in_daytime = np.minimum(before, after) >= _LATEST_CUT_OFF_HOUR
    direction = np.sign(after - before)[in_daytime].sum()
    if direction == 0:
        direction = np.sign(days[-1] - days[0]).astype(int)
    if direction < 0:  # the file has its newest rows first
        before, after = after, before

    day_to_night = (before >= _LATEST_CUT_OFF_HOUR) & (after < _LATEST_CUT_OFF_HOUR)
    if not day_to_night.any():
        return 0 if (before < after)[~in_daytime].any() else None
    evening_to_night = (before >= _EVENING_HOUR) & (after < _LATEST_CUT_OFF_HOUR)
    if not evening_to_night.any():
        return None
    for cut_off in range(1, _LATEST_CUT_OFF_HOUR + 1):
        crosses_cut_off = (before < cut_off) & (after >= cut_off)
        if (after[evening_to_night] < cut_off).all() and not crosses_cut_off.any():
            return cut_off
    return None
