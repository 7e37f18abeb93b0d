"""Works out each row's time from the columns that hold its date, time of day and time zone."""

import re
from dataclasses import replace
from datetime import datetime, timedelta
from datetime import timezone as fixed_zone
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Ints
from meshcast.errors import MeshcastError
from meshcast.feeds.layouts import field_names
from meshcast.feeds.layouts.headers import first_named, header_key
from meshcast.feeds.layouts.layout import Layout
from meshcast.feeds.source import ReadOptions, Source
from meshcast.feeds.times.business_days import shift_night_to_next_day
from meshcast.feeds.times.local_times import Datetimes, LocalTimes, TimeOnlyForm, parse_local_times
from meshcast.feeds.times.timezones import Times, in_second_pass, to_utc
from meshcast.feeds.values.texts import distinct_texts
from meshcast.workspace.history.merging import key_groups
from meshcast.workspace.schema import POS

# Totals fall on at most this many different minutes of the hour, the quarters. Receipts do not.
_MAX_DISTINCT_MINUTES_OF_TOTALS = 4
_ZONE_LABELS = {  # IANA name: the labels that Square writes for it
    "America/New_York": "Eastern Time (US & Canada)|EST|EDT",
    "America/Chicago": "Central Time (US & Canada)|CDT",
    "America/Denver": "Mountain Time (US & Canada)|MDT",
    "America/Los_Angeles": "Pacific Time (US & Canada)|PST|PDT",
    "America/Halifax": "Atlantic Time (Canada)",
    "America/Phoenix": "Arizona",
    "America/Anchorage": "Alaska",
    "Pacific/Honolulu": "Hawaii",
    "Asia/Tokyo": "Tokyo|Osaka|Sapporo|JST|東京|大阪|札幌",
    "Europe/London": "London|Edinburgh|Dublin",
    "Europe/Paris": "Paris|Madrid",
    "Australia/Sydney": "Sydney|Melbourne|Canberra|Hobart",
    "Australia/Brisbane": "Brisbane",
    "Australia/Adelaide": "Adelaide",
    "Australia/Perth": "Perth",
}


def with_joined_date(source: Source, options: ReadOptions) -> Source:
    """Join columns of year, month and day into `date`, and of hour and minute into `time`."""
    table = source.table
    joined = {}
    for field, part_names, separator in (
        ("date", (field_names.YEAR, field_names.MONTH, field_names.DAY), "-"),
        ("time", ("hour|時", field_names.MINUTE), ":"),
    ):
        headers = [header for names in part_names if (header := first_named(table.columns, names))]
        has_own_column = field in options.columns or first_named(
            table.columns, f"{field}|{field_names.TIMESTAMP}"
        )
        if len(headers) == len(part_names) and not has_own_column:
            first, *others = (_without_suffix(table[header]) for header in headers)
            texts = first.str.cat(pd.concat(others, axis=1), sep=separator)
            joined[field] = texts.str.rstrip(separator)
            source.report.columns[field] = " + ".join(headers)
            table = table.drop(columns=headers)
    return replace(source, table=table.assign(**joined)) if joined else source


def _without_suffix(column: pd.Series) -> pd.Series:
    """One part of a date or time as text: 4月 and 4.0 both become 4."""
    codes, texts = distinct_texts(column)
    numbers = texts.str.replace(r"\.0$|[年月日時分]$", "", regex=True)
    return numbers.take(codes).set_axis(column.index)


def row_times(
    source: Source,
    headers: dict[str, str],
    layout: Layout,
    rows: pd.DataFrame,
    timezone: str,
    options: ReadOptions,
) -> Times:
    """Each row's time in UTC. `rows` holds the other parsed columns, such as `site`.

    Changes `headers`: if only one of `date` and `time` was needed, it ends up under `time`.
    """
    has_only_dates = "time" not in headers and not source.is_message
    local_times, daily = _local_times(source, headers, layout, rows, options)
    header = headers["time"]
    kind = layout.kind

    def second_pass(datetimes: Datetimes, positions: Ints) -> Bools:
        # Two receipts can share a time, so for them a repeated time does not show the second pass.
        minutes = np.unique(local_times.seconds // 60 % 60)
        are_receipts = kind is POS and (
            "receipt" in rows or len(minutes) > _MAX_DISTINCT_MINUTES_OF_TOTALS
        )
        key = ["site"] if are_receipts else [name for name in kind.key if name in rows]
        series = key_groups(rows.iloc[positions], key)
        return in_second_pass(datetimes, positions, series, unique_times=not are_receipts)

    timezone = _zone_of_table(source, header, layout, timezone, options)
    rows_by_zone = _rows_by_zone(source, headers["zone"], timezone) if "zone" in headers else {}
    zones = list(rows_by_zone) or [timezone]
    lacks_offsets = bool(np.isnan(local_times.offsets).any())
    if lacks_offsets:
        source.report.units["times"] = " and ".join(zones)
    times = to_utc(source, header, local_times, zones[0], second_pass)
    for zone in zones[1:]:
        in_zone = to_utc(source, header, local_times, zone, second_pass)
        times = replace(times, utc=times.utc.mask(rows_by_zone[zone], in_zone.utc))
    if has_only_dates and daily is None:
        # Dates may be written as instants with an offset. They are days if all are local midnights.
        distinct = pd.DatetimeIndex(times.utc.unique()).tz_convert(timezone)
        if (distinct == distinct.normalize()).all():
            daily = _all_rows(local_times)
    is_stated = options.timezone or _zone_in_header(header) or source.timezone or rows_by_zone
    assumed_zone = timezone if lacks_offsets and not is_stated else None
    return replace(times, daily=daily, assumed_zone=assumed_zone)


def _zone_of_table(
    source: Source, header: str, layout: Layout, workspace_zone: str, options: ReadOptions
) -> str:
    """The zone of times without an offset: the user's, the file's, or else the workspace's."""
    stated = options.timezone and _zone_named(options.timezone)
    if options.timezone and not stated:
        raise MeshcastError(
            f'"{options.timezone}" is not a time zone; use one like UTC or Europe/Berlin.'
        )
    zone = stated or _zone_in_header(header) or source.timezone or layout.timezone or workspace_zone
    return _without_daylight_saving(zone) if layout.standard_time else zone


def _without_daylight_saving(zone: str) -> str:
    """The zone's standard time as a fixed offset, such as UTC-05:00."""
    winter_and_summer = (datetime(2025, month, 1, tzinfo=ZoneInfo(zone)) for month in (1, 7))
    return str(fixed_zone(min(time.utcoffset() or timedelta() for time in winter_and_summer)))


def _local_times(
    source: Source,
    headers: dict[str, str],
    layout: Layout,
    rows: pd.DataFrame,
    options: ReadOptions,
) -> tuple[LocalTimes, Bools | None]:
    """The local times from `time`, `date` or both, and which rows stand for a whole day."""

    order = layout.date_order
    if order == "local":
        order = "mdy" if options.hints.country == "US" else "dmy"

    def parse_column(field: str, time_only: TimeOnlyForm | None = None) -> LocalTimes:
        return parse_local_times(
            source, headers[field], options, default_order=order, time_only=time_only
        )

    if "time" not in headers:
        return _use_date_column(source, headers, parse_column("date"))
    if "date" not in headers:
        return _use_time_column(headers, parse_column("time"))
    times = parse_column("time", "packed" if layout.hhmm_times else "any")
    if times.has_date.all():
        return _use_time_column(headers, times)
    dates = parse_column("date")
    dates_have_times = (dates.seconds > 0).any() and len(set(dates.seconds)) > 1
    if dates_have_times or np.isnan(times.seconds).all():
        return _use_date_column(source, headers, dates)

    untimed = np.isnan(times.seconds)[times.codes]
    if untimed.any() and not times.has_date.any():
        cause = "is not allowed beside rows with a time of day"
        raise source.error_at(untimed, headers["time"], cause)
    combined = _combine(dates, times)
    is_till = layout.kind is POS and not layout.channel  # a delivery service has no business days
    if is_till and not source.is_message and not times.has_date.any():
        day_start_hour = options.hints.day_start_hour
        combined = shift_night_to_next_day(source, headers, combined, rows, day_start_hour)
    return combined, untimed if untimed.any() else None


def _use_time_column(headers: dict[str, str], times: LocalTimes) -> tuple[LocalTimes, Bools | None]:
    """Take `time` alone. Its rows are whole days if none has a time of day."""
    headers.pop("date", None)
    return times, _all_rows(times) if np.isnan(times.seconds).all() else None


def _use_date_column(
    source: Source, headers: dict[str, str], dates: LocalTimes
) -> tuple[LocalTimes, Bools | None]:
    """Take `date` alone. In a file, 00:00 on every row is only the way that dates are written."""
    headers["time"] = headers.pop("date")
    if source.is_message:
        has_times = not np.isnan(dates.seconds).all()
    else:
        has_times = bool((dates.seconds > 0).any())
    return dates, None if has_times else _all_rows(dates)


def _combine(dates: LocalTimes, times: LocalTimes) -> LocalTimes:
    """Put each row's time of day on its date. A time that has a date of its own keeps that."""
    # Number each pair of a date and a time. In place, since there may be millions of rows.
    time_count = len(times.days)
    pair_of_row = dates.codes.astype(np.int64)
    pair_of_row *= time_count
    pair_of_row += times.codes
    codes, pairs = pd.factorize(pair_of_row, size_hint=time_count)
    date_codes, time_codes = np.divmod(pairs, time_count)
    days = np.where(times.has_date[time_codes], times.days[time_codes], dates.days[date_codes])
    return LocalTimes(codes, days, times.seconds[time_codes], times.offsets[time_codes])


def _all_rows(local_times: LocalTimes) -> Bools:
    return np.ones(len(local_times.codes), bool)


def _zone_in_header(header: str) -> str | None:
    """The zone in a header such as "time (UTC)"."""
    match = re.search(r"(utc|gmt|jst)(?:\)|time)?$", header_key(header))
    return _zone_named(match[1].upper()) if match else None


def _rows_by_zone(source: Source, header: str, default: str) -> dict[str, Bools]:
    """A mask of rows for each zone in a column. Blank and unknown labels mean `default`."""
    codes, labels = distinct_texts(source.table[header])
    zones = [_zone_named(label) or default for label in labels.tolist()]
    for label in labels[labels != ""].tolist():
        if not _zone_named(label):
            source.report.remarks.append(f'The time zone "{label[:40]}" was taken for {default}.')
    return {zone: (np.array(zones) == zone)[codes] for zone in zones}


def _zone_named(label: str) -> str | None:
    """The IANA name for a label, or None if it is unknown."""
    for zone, labels in _ZONE_LABELS.items():
        if header_key(label) in map(header_key, labels.split("|")):
            return zone
    try:
        return ZoneInfo(label).key
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None
