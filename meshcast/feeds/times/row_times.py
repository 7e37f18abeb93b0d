"""Each row's time, from whichever columns hold its date, time of day and time zone."""

import re
from dataclasses import replace
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Ints
from meshcast.feeds.layouts import field_names
from meshcast.feeds.layouts.headers import first_named, header_key
from meshcast.feeds.layouts.vendors import Layout
from meshcast.feeds.source import ReadOptions, Source
from meshcast.feeds.times.business_days import after_midnight
from meshcast.feeds.times.local_times import LocalTimes, Stamps, parse_local_times
from meshcast.feeds.times.timezones import Times, in_second_pass, instants
from meshcast.feeds.values.texts import distinct_texts
from meshcast.workspace.history.merging import key_groups
from meshcast.workspace.schema import POS

_ZONE_LABELS = {  # as Square writes them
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
    """Add one column for a date, or a time of day, that is spread over several."""
    table, joined = source.table, {}
    for field, parts, link in (
        ("date", (field_names.YEAR, field_names.MONTH, field_names.DAY), "-"),
        ("time", ("hour|時", field_names.MINUTE), ":"),
    ):
        headers = [header for part in parts if (header := first_named(table.columns, part))]
        whole = field in options.columns or first_named(
            table.columns, f"{field}|{field_names.STAMP}"
        )
        if len(headers) == len(parts) and not whole:
            texts = [
                texts.str.replace(r"\.0$|[年月日時分]$", "", regex=True)
                .take(codes)
                .set_axis(table.index)
                for codes, texts in (distinct_texts(table[header]) for header in headers)
            ]
            joined[field] = (
                texts[0].str.cat(pd.concat(texts[1:], axis=1), sep=link).str.rstrip(link)
            )
            source.account.columns[field] = " + ".join(headers)
            table = table.drop(columns=headers)
    return replace(source, table=table.assign(**joined)) if joined else source


def row_times(
    source: Source,
    headers: dict[str, str],
    layout: Layout,
    rows: pd.DataFrame,
    timezone: str,
    options: ReadOptions,
) -> Times:
    """Leaves in `headers` only the columns that were used, with one under `time`."""
    only_dates = "time" not in headers and not source.is_message
    walls, daily = _walls(source, headers, layout, rows, options)
    header, kind = headers["time"], layout.kind

    def second_pass(stamps: Stamps, among: Ints) -> Bools:
        # Receipts can share a minute, so there a time that comes again proves nothing.
        minutes = np.unique(walls.seconds // 60 % 60)
        receipts = kind is POS and ("receipt" in rows or len(minutes) > 4)
        key = ["site"] if receipts else [name for name in kind.key if name in rows]
        return in_second_pass(stamps, among, key_groups(rows.iloc[among], key), strict=not receipts)

    stated = re.search(r"(utc|gmt|jst)\)?$", header_key(header))
    timezone = (
        (stated and _zone_named(stated[1].upper()))
        or source.timezone
        or layout.timezone
        or timezone
    )
    zones = _zones(source, headers["zone"], timezone) if "zone" in headers else {}
    first, *others = zones or [timezone]
    if np.isnan(walls.offsets).any():
        source.account.units["times"] = " and ".join([first, *others])
    times = instants(source, header, walls, first, second_pass)
    for zone in others:
        there = instants(source, header, walls, zone, second_pass)
        times = replace(times, utc=times.utc.mask(zones[zone], there.utc))
    if only_dates and daily is None:  # midnights that came with an offset
        local = pd.DatetimeIndex(times.utc.unique()).tz_convert(timezone)
        daily = _all_rows(walls) if (local == local.normalize()).all() else None
    return replace(times, daily=daily)


def _walls(
    source: Source,
    headers: dict[str, str],
    layout: Layout,
    rows: pd.DataFrame,
    options: ReadOptions,
) -> tuple[LocalTimes, Bools | None]:
    def read(field: str, clocks: str | None = None) -> LocalTimes:
        return parse_local_times(
            source, headers[field], options, usual_order=layout.date_order, clocks=clocks
        )

    if "time" in headers:
        clock = read(
            "time", ("packed" if layout.packed_clock else "any") if "date" in headers else None
        )
        if "date" not in headers or clock.dated.all():
            headers.pop("date", None)
            return clock, _all_rows(clock) if np.isnan(clock.seconds).all() else None
    day = read("date")
    timed = bool((day.seconds > 0).any())
    if (
        "time" not in headers
        or (timed and len(set(day.seconds)) > 1)
        or np.isnan(clock.seconds).all()
    ):
        headers["time"] = headers.pop("date")
        stated = source.is_message and not np.isnan(day.seconds).all()
        return day, None if timed or stated else _all_rows(day)
    untimed = np.isnan(clock.seconds)[clock.codes]
    if untimed.any() and not clock.dated.any():
        raise source.error_at(
            untimed, headers["time"], "is not allowed beside rows with a time of day"
        )
    codes, pairs = _pairs(day, clock)
    of_day, of_clock = np.divmod(pairs, len(clock.days))
    days = np.where(clock.dated[of_clock], clock.days[of_clock], day.days[of_day])
    walls = LocalTimes(codes, days, clock.seconds[of_clock], clock.offsets[of_clock])
    if layout.kind is POS and not source.is_message and not clock.dated.any():
        walls = after_midnight(source, headers, walls, rows, options.known.day_start_hour)
    return walls, untimed if untimed.any() else None


def _pairs(day: LocalTimes, clock: LocalTimes) -> tuple[Ints, Ints]:
    """Each row's place among the distinct pairs of a date and a time of day."""
    pairs = day.codes.astype(np.int64)
    pairs *= len(clock.days)
    pairs += clock.codes
    return pd.factorize(pairs, size_hint=len(clock.days))


def _all_rows(walls: LocalTimes) -> Bools:
    return np.ones(len(walls.codes), bool)


def _zones(source: Source, header: str, default: str) -> dict[str, Bools]:
    codes, labels = distinct_texts(source.table[header])
    zones = [_zone_named(label) or default for label in labels.tolist()]
    for label in labels[labels != ""].tolist():
        if not _zone_named(label):
            source.account.remarks.append(f'The time zone "{label[:40]}" was taken for {default}.')
    return {zone: (np.array(zones) == zone)[codes] for zone in zones}


def _zone_named(label: str) -> str | None:
    for zone, labels in _ZONE_LABELS.items():
        if header_key(label) in map(header_key, labels.split("|")):
            return zone
    try:
        return ZoneInfo(label).key
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None
