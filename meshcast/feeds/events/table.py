"""Converts a table of events into checked, canonical rows."""

import hashlib
from collections.abc import Set

import numpy as np
import pandas as pd

from meshcast.arrays import Bools
from meshcast.errors import MeshcastError, listing
from meshcast.feeds.cleaning.parsed import Parsed
from meshcast.feeds.columns.matching import layout_of, match_headers, require_fields
from meshcast.feeds.layouts.headers import first_named, header_key
from meshcast.feeds.layouts.layout import YES
from meshcast.feeds.source import ReadOptions, Source
from meshcast.feeds.times.local_times import LocalTimes, TimeOnlyForm, parse_local_times
from meshcast.feeds.times.timezones import to_utc
from meshcast.feeds.values.amounts import parse_amounts
from meshcast.feeds.values.texts import is_blank, parse_texts
from meshcast.workspace.history.event_versions import CANCELLED
from meshcast.workspace.schema import EVENTS

MADE_UP_ID = "auto-"  # the prefix of an id that stands for an event's name, start and place
_DAY_SECONDS = 86_400
# Columns of dates, for a `start` or an `end` that has only the time of day.
_DATE_HEADERS = "start date|date|event date|match date|開催日|開始日|日付|日程|年月日"
_END_DATE_HEADERS = "end date|終了日"
_CALLED_OFF = "cancelled|canceled|cancel|postponed|called off|中止|延期|取消|キャンセル|順延"
_CANCELLED_FLAG_HEADERS = ("cancelled", "canceled", "中止")
_GOING_AHEAD = ("confirmed", "scheduled", "tentative")  # the other values that a message may have


def parse_events(source: Source, timezone: str, options: ReadOptions, sites: Set[str]) -> Parsed:
    """Raises at the first bad value. `sites` are the ids that an event may name."""
    layout = layout_of(source, EVENTS)
    headers = match_headers(source, layout, options)
    if not source.is_message:
        headers |= _date_headers(source, headers)
        source = source.without(_is_blank_row(source), "blank rows")
    require_fields(source, EVENTS, set(headers))
    rows = _texts_and_numbers(source, headers, options)
    rows = rows.assign(**_times(source, headers, options.timezone or timezone, options))
    if options.site is not None:
        rows["site"] = source.report.columns["site"] = options.site
    parsed = Parsed(source, layout, headers, EVENTS.conform(rows), None, {})
    _check(parsed, options, sites)
    parsed.rows["status"] = _status(parsed)
    parsed.rows["id"] = parsed.rows["id"].fillna(_made_up_ids(parsed.rows))
    _refuse_shared_ids(parsed)
    parsed.drop(parsed.rows.duplicated(list(EVENTS.key), keep="last"), "repeated events")
    source.report.columns = headers | source.report.columns
    source.report.unused += [
        name for name in source.table.columns if name and name not in headers.values()
    ]
    return parsed


def _date_headers(source: Source, headers: dict[str, str]) -> dict[str, str]:
    """Columns of dates: beside `start` and `end`, or in their place."""
    unused = [header for header in source.table.columns if header not in headers.values()]
    return {
        f"{field} date" if field in headers else field: header
        for field, names in (("start", _DATE_HEADERS), ("end", _END_DATE_HEADERS))
        if (header := first_named(unused, names))
    }


def _is_blank_row(source: Source) -> Bools:
    return np.asarray(np.all([is_blank(column) for _, column in source.table.items()], axis=0))


def _texts_and_numbers(
    source: Source, headers: dict[str, str], options: ReadOptions
) -> pd.DataFrame:
    values = {}
    for column in EVENTS.columns:
        if (header := headers.get(column.name)) is None:
            continue
        if column.type == "number":
            values[column.name] = parse_amounts(source, header, column, options, [header])
        elif column.type == "text":
            values[column.name] = parse_texts(source, header, is_id=column.name == "site")
    return pd.DataFrame(values, source.table.index)


def _times(
    source: Source, headers: dict[str, str], timezone: str, options: ReadOptions
) -> dict[str, pd.Series]:
    """`start`, `end` and `issued` in UTC. A date without a time of day is the whole of that day."""

    def local(field: str, other_days: np.ndarray | None = None) -> LocalTimes:
        """With an entry for each row. A time of day alone is put on its row's date."""
        if f"{field} date" in headers:
            other_days = local(f"{field} date").days
        time_only: TimeOnlyForm | None = None if other_days is None else "any"
        times = parse_local_times(source, headers[field], options, time_only=time_only)
        days = times.days[times.codes].astype("datetime64[D]")
        seconds = times.seconds[times.codes]
        if other_days is not None:
            takes_date = np.isnat(days) & (f"{field} date" in headers or ~np.isnan(seconds))
            days = np.where(takes_date, other_days, days)
        return LocalTimes(np.arange(len(days)), days, seconds, times.offsets[times.codes])

    start = local("start")
    end_days = start.days.copy()
    end_seconds = np.full(len(end_days), np.nan)
    end_offsets = end_seconds.copy()
    if "end" in headers:
        end = local("end", start.days)
        end_days = np.where(end.has_date, end.days, start.days)
        # 22:00 to 01:00 ends on the next day.
        overnight = (end.days == start.days) & (end.seconds < start.seconds) & np.isnan(end.offsets)
        end_seconds = end.seconds + overnight * _DAY_SECONDS
        end_offsets = end.offsets
    to_midnight = np.isnan(end_seconds) & (np.isnan(start.seconds) | (end_days != start.days))
    end_seconds = np.where(to_midnight, _DAY_SECONDS, end_seconds)
    end_days[np.isnan(end_seconds)] = np.datetime64("NaT")
    times = {"start": start, "end": LocalTimes(start.codes, end_days, end_seconds, end_offsets)}
    if "issued" in headers:
        times["issued"] = local("issued")
    return {
        field: to_utc(source, headers.get(field, headers["start"]), values, timezone).utc
        for field, values in times.items()
    }


def _check(parsed: Parsed, options: ReadOptions, sites: Set[str]) -> None:
    rows = parsed.rows
    rows["end"] = rows["end"].mask(rows["end"] == rows["start"])
    rows["site"] = rows["site"].replace(
        {name: site for name, site in options.hints.site_ids.items() if name not in sites}
    )
    choices = listing(sorted(sites)) or "none yet"
    if options.site is not None and not rows["site"].isin(sites).all():
        raise MeshcastError(f"There is no site {options.site}; there is {choices}.")
    is_unknown_site = rows["site"].notna() & ~rows["site"].isin(sites)
    faults = (
        (rows["name"].isna(), "name", "is not allowed here"),
        (rows["start"].isna(), "start", "is not allowed here"),
        (rows["end"] < rows["start"], "end", "is before the start"),
        (rows["lat"].notna() & rows["lon"].isna(), "lat", "needs a lon beside it"),
        (rows["lon"].notna() & rows["lat"].isna(), "lon", "needs a lat beside it"),
        (is_unknown_site, "site", f"is not a site; there is {choices}"),
    )
    for wrong, name, cause in faults:
        if wrong.any():
            raise parsed.error_at(wrong, name, cause)


def _status(parsed: Parsed) -> pd.Series:
    """`CANCELLED` or nothing. A postponed event is cancelled until it comes with a new start."""
    values = parsed.rows["status"].map(header_key, na_action="ignore")
    is_flag = header_key(parsed.headers.get("status", "")) in _CANCELLED_FLAG_HEADERS
    called_off = f"{_CALLED_OFF}|{YES}" if is_flag else _CALLED_OFF
    is_off = values.isin(set(map(header_key, called_off.split("|"))))
    if parsed.source.is_message:
        unknown = values.notna() & ~is_off & ~values.isin(_GOING_AHEAD)
        if unknown.any():
            raise parsed.error_at(unknown, "status", 'is not "cancelled" or "confirmed"')
    return pd.Series(CANCELLED, values.index, dtype="str").where(is_off)


def _made_up_ids(rows: pd.DataFrame) -> pd.Series:
    identities = rows[["name", "start", "venue", "site"]].itertuples(index=False)
    digests = (hashlib.sha256("\n".join(map(str, row)).encode()).hexdigest() for row in identities)
    return pd.Series([MADE_UP_ID + digest[:12] for digest in digests], rows.index, dtype="str")


def _refuse_shared_ids(parsed: Parsed) -> None:
    """Two different events with one id would replace each other."""
    distinct = parsed.rows.drop_duplicates([*EVENTS.key, "name", "start"])
    if (repeated := distinct.duplicated(list(EVENTS.key))).any():
        cause = "is the id of an earlier event too; give each version its own `issued`"
        raise parsed.error_at(repeated, "id", cause)
