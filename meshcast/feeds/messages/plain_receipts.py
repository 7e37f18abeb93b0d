"""The short path for what tills mostly send: a small message of receipts, with nothing unusual.

It builds no table, which for one receipt would cost many times the checks. It only ever accepts:
any other message, and every bad one, is left to `decoder.py`. What it accepts, it reads exactly as
the decoder does.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, partial
from types import NoneType
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from meshcast.feeds.cleaning.validation import FUTURE_TOLERANCE
from meshcast.feeds.messages import scalars, whole_field
from meshcast.feeds.messages.columns import IDS
from meshcast.feeds.messages.corrections import parse_complete_until
from meshcast.feeds.messages.readings import MessageReadings, parse_readings
from meshcast.feeds.messages.scalars import NO_TIME, Form, RareFormError
from meshcast.workspace.history.versions import Line
from meshcast.workspace.schema import MEASURES, POS, Column

# These keep a message to about a millisecond, since the web server waits while it is read.
LONGEST_BODY_BYTES = 16_384
MOST_LINES = 100

# From a field's JSON values to the stored ones, with None for an empty one.
_FieldParser = Callable[[list[Any]], Iterable[Any]]


@dataclass(frozen=True)
class PlainReceipts:
    """An accepted message. No line is a void, and no receipt has more than one version."""

    # A line without an id is a receipt only if its site sends such receipts: the caller must check.
    lines: list[Line]
    notes: list[str]  # for the sender
    complete_until: dict[str, pd.Timestamp]  # by site, as stated


class _NotPlainError(Exception):
    """The message may be good or bad, and is for the decoder to judge."""


def read_plain_receipts(
    body: bytes, timezone: str, now: pd.Timestamp, only_site: str | None = None
) -> PlainReceipts | None:
    """None unless the POS message is plain, and names no other site than `only_site`."""
    try:
        return _read(body, timezone, now, only_site) if len(body) <= LONGEST_BODY_BYTES else None
    except Exception:  # whatever is wrong, the decoder meets it too, and words the error
        return None


def _read(body: bytes, timezone: str, now: pd.Timestamp, only_site: str | None) -> PlainReceipts:
    readings = parse_readings(POS, [body], only_site)
    has_arrays_of_statements = any(list in map(type, one) for one in readings.statements)
    if not 0 < len(readings) <= MOST_LINES or has_arrays_of_statements:
        raise _NotPlainError
    statements = parse_complete_until(readings, ZoneInfo(timezone), now)
    if readings.verdicts.errors:
        raise _NotPlainError
    lines = _parse_lines(readings, _parsers(timezone))
    _check_lines(lines, latest=(now.value + FUTURE_TOLERANCE.value) // 1000)
    stated = {site: time for _, site, time in sorted(statements, key=lambda one: one[2])}
    if only_site is not None and {*(line["site"] for line in lines), *stated} != {only_site}:
        raise _NotPlainError
    if "price" in readings.columns and "sales" not in readings.columns:
        for line in lines:
            if "quantity" in line and "price" in line:
                line["sales"] = line["quantity"] * line["price"]
    return PlainReceipts(lines, readings.verdicts.notes[0], stated)


def _parse_lines(readings: MessageReadings, parsers: dict[str, _FieldParser]) -> list[Line]:
    lines: list[Line] = [{"grain": "receipt"} for _ in range(len(readings))]
    for name, raw in readings.columns.items():
        if name not in parsers:
            raise _NotPlainError
        values = [raw.value_at(row) for row in range(len(lines))]
        for line, parsed in zip(lines, parsers[name](values), strict=True):
            if parsed is not None:
                line[name] = parsed
    return lines


def _check_lines(lines: list[Line], latest: int) -> None:
    """`latest` is the furthest time that is not in the future, in microseconds since 1970."""
    versions: dict[tuple[str, str | None], int | None] = {}
    for line in lines:
        if "site" not in line or "time" not in line or line.keys().isdisjoint(MEASURES):
            raise _NotPlainError
        updated = line.get("updated")
        if max(line["time"], updated or 0) > latest:
            raise _NotPlainError
        if updated is not None and "receipt" not in line:
            raise _NotPlainError
        if versions.setdefault((line["site"], line.get("receipt")), updated) != updated:
            raise _NotPlainError


@cache
def _parsers(timezone: str) -> dict[str, _FieldParser]:
    parsers: dict[str, _FieldParser] = {}
    for column in POS.columns:
        if column.name == "void":
            parsers[column.name] = _not_void
        elif column.type == "number":
            parsers[column.name] = partial(_numbers, column)
        elif column.type == "time":
            parsers[column.name] = partial(_times, column, ZoneInfo(timezone))
        else:
            parser = scalars.parse_id if column.name in IDS else scalars.parse_text
            parsers[column.name] = partial(map, partial(_text, parser))
    return parsers


def _not_void(values: list[Any]) -> list[None]:
    if any(value is not None and value is not False for value in values):
        raise _NotPlainError
    return [None] * len(values)


def _numbers(column: Column, values: list[Any]) -> list[float | None]:
    if not set(map(type, values)) <= {int, float, str, NoneType}:
        raise _NotPlainError
    try:
        numbers = [scalars.parse_number(value, has_thousands=True)[0] for value in values]
    except RareFormError:
        numbers = whole_field.read_numbers(values, has_thousands=True)
    if any(number < column.low or number > column.high for number in numbers):
        raise _NotPlainError
    return [None if math.isnan(number) else number for number in numbers]


def _times(column: Column, zone: ZoneInfo, values: list[Any]) -> list[int | None]:
    if not set(map(type, values)) <= {str, NoneType}:
        raise _NotPlainError
    try:
        times = [scalars.parse_time(value, zone) for value in values]
    except RareFormError:
        if not column.in_files:
            raise
        times = whole_field.read_times(values, zone)
    if any(form is not Form.PLAIN for _, form in times):
        raise _NotPlainError
    return [None if time == NO_TIME else time for time, _ in times]


def _text(parser: Callable[[object], tuple[str | None, Form]], value: object) -> str | None:
    if type(value) not in (str, int, NoneType):
        raise _NotPlainError
    text, form = parser(value)
    # pandas may compare texts only up to a NUL, so it could take two of them for the same.
    if form is not Form.PLAIN or "\0" in (text or ""):
        raise _NotPlainError
    return text
