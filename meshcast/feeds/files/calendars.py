"""Reads an iCalendar file (RFC 5545) into a table of events."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

import pandas as pd

from meshcast.clock import EARLIEST, LATEST
from meshcast.errors import MeshcastError
from meshcast.feeds.files.encodings import to_utf8
from meshcast.feeds.files.table import source_from_frame
from meshcast.feeds.source import ReadReport, Source
from meshcast.workspace.history.event_versions import CANCELLED
from meshcast.workspace.schema import EVENTS

OCCURRENCE = "#at="  # in an id: between a series' UID and the original start of one occurrence
# A series may be endless, so it is expanded only this far from the present.
SERIES_BACK = timedelta(days=3 * 366)
SERIES_AHEAD = timedelta(days=400)
_MOST_EVENTS = 50_000
_TOO_FREQUENT = {"SECONDLY", "MINUTELY", "HOURLY"}
_COLUMNS = ["id", "name", "start", "end", "venue", "lat", "lon", "status"]
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"


def is_icalendar(start: bytes) -> bool:
    """Whether a file's first bytes are those of a calendar."""
    return start.removeprefix(_BYTE_ORDER_MARK).lstrip().upper().startswith(b"BEGIN:VCALENDAR")


def read_icalendar(name: str, content: bytes, now: pd.Timestamp) -> Source:
    """A row for each event and each occurrence of a series, with its times as text.

    `content` is undecoded, because a line may be folded in the middle of a character.
    """
    import icalendar  # noqa: PLC0415 - slow to load, and most imports need none

    report = ReadReport("iCalendar", layout="calendar")
    rows: list[dict[str, Any]] = []
    unfolded = re.sub(rb"\r?\n[ \t]", b"", content.removeprefix(_BYTE_ORDER_MARK).strip())
    text, _ = to_utf8(unfolded, name, None, "")
    try:
        calendars = icalendar.Calendar.from_ical(text, multiple=True)
        if not calendars:
            raise ValueError("it ends before END:VCALENDAR")
        for calendar in calendars:
            for events in _by_uid(calendar, report):
                rows += _occurrences(calendar, events, now, report)
                if len(rows) > _MOST_EVENTS:
                    raise MeshcastError(f"{name} has more than {_MOST_EVENTS:,} events.")
    except ValueError as error:
        raise MeshcastError(f"{name} is not a valid calendar: {str(error)[:200]}.") from None
    source = source_from_frame(pd.DataFrame(rows, columns=_COLUMNS), name, "event")
    return replace(source, report=report, kind=EVENTS)


def _by_uid(calendar: Any, report: ReadReport) -> list[list[Any]]:
    """The calendar's VEVENTs, with a series and the changes to its occurrences together."""
    groups: dict[object, list[Any]] = {}
    for number, event in enumerate(calendar.walk("VEVENT")):
        if "DTSTART" in event:
            groups.setdefault(str(event.get("UID", "")) or number, []).append(event)
        else:
            report.drop(1, "events without a start")
    return list(groups.values())


def _occurrences(
    calendar: Any, events: list[Any], now: pd.Timestamp, report: ReadReport
) -> list[dict[str, Any]]:
    import recurring_ical_events  # noqa: PLC0415 - as icalendar

    is_series = any(key in event for event in events for key in ("RRULE", "RDATE", "RECURRENCE-ID"))
    first, last = (now - SERIES_BACK, now + SERIES_AHEAD) if is_series else (EARLIEST, LATEST)
    # Each series is expanded alone, so that a faulty one is counted and the others are kept.
    alone = calendar.copy()
    alone.subcomponents = events
    try:
        if any(_repeats_within_a_day(event) for event in events):
            report.drop(1, "series that repeat within a day")
            return []
        found = recurring_ical_events.of(alone).between(first.to_pydatetime(), last.to_pydatetime())
        return [_row(event, is_series=is_series) for event in found]
    except (ValueError, TypeError, AttributeError, OverflowError):
        report.drop(1, "events with a faulty time or rule")
        return []


def _repeats_within_a_day(event: Any) -> bool:
    rules = event.get("RRULE", [])
    return any(
        _TOO_FREQUENT & set(rule.get("FREQ", ()))
        for rule in (rules if isinstance(rules, list) else [rules])
    )


def _row(event: Any, *, is_series: bool) -> dict[str, Any]:
    start = event["DTSTART"].dt
    end = event["DTEND"].dt
    if not isinstance(end, datetime):
        end -= timedelta(days=1)  # DTEND is exclusive, and a table's last day is not
    uid = str(event.get("UID", ""))
    if uid and is_series:
        uid += OCCURRENCE + event.get("RECURRENCE-ID", event["DTSTART"]).dt.isoformat()
    row = {
        "id": uid,
        "name": str(event.get("SUMMARY", "")).strip() or "Event",
        "start": start.isoformat(),
        "end": end.isoformat() if type(end) is type(start) and end > start else None,
        "venue": str(event.get("LOCATION", "")),
        "status": CANCELLED if str(event.get("STATUS", "")).upper() == "CANCELLED" else None,
    }
    with suppress(KeyError, AttributeError, ValueError):  # no GEO, or one that is not a position
        row |= {"lat": event["GEO"].latitude, "lon": event["GEO"].longitude}
    return row
