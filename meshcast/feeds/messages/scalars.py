"""Parses single JSON values. No result depends on another value of the message.

Each parser returns the value and the `Form` that it was written in. It raises `BadValueError` for
a value that is wrong, and `RareFormError` for one that `whole_field.py` or
`compatibility.py` must judge.
"""

import math
import re
import unicodedata
from datetime import UTC, date, datetime, time, timedelta, timezone
from enum import IntEnum
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from meshcast.clock import EARLIEST, LATEST
from meshcast.feeds.times import date_formats as time_scalars
from meshcast.feeds.times.local_times import NOT_A_TIME, NOT_A_TIME_OF_DAY
from meshcast.feeds.values.numbers import MISSING_VALUE_TEXTS
from meshcast.feeds.values.texts import SHORTENED_ID
from meshcast.feeds.values.units import COUNTERS, CURRENCIES
from meshcast.workspace.settings.imports import DateOrder

NO_TIME = int(np.iinfo(np.int64).min)  # NaT, as an integer

_PADDING = " \t\r\n\0\u00a0\u3000\ufeff\u200b"
_ESCAPES = ("'", "=")  # with which a spreadsheet marks a value as text
_UNITS = re.compile(f"{CURRENCIES}|{COUNTERS}")
_DECIMAL = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?", re.ASCII)
_WITH_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?", re.ASCII)
_LETTER_BUT_E = re.compile(r"[^\W\d_e]")
_WHOLE_FLOAT = re.compile(r"(\d{1,15})\.0", re.ASCII)  # a float holds 15 digits exactly
_FORMATTED_NUMBER = re.compile(rf"\d+(?:[.,]00?)?|\d{{1,3}}(?:[,. \u202f]\d{{3}})+|{SHORTENED_ID}")
_ISO_TIME = re.compile(
    r"20\d\d-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?(?:Z|[+-](?:0\d|1[0-3]):[0-5]\d)?",
    re.ASCII,
)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)

TimeOfDay = tuple[float, float | None]  # seconds after midnight; minutes from UTC, if stated


class BadValueError(Exception):
    """The text is the cause, worded to follow the value: "is not a number"."""

    def __init__(self, cause: str, field: str | None = None) -> None:
        super().__init__(cause)
        self.field = field  # that has the value, if it is not the one being parsed


class RareFormError(Exception):
    """The value may be valid, in a form that is not parsed here."""


class Form(IntEnum):
    """How a value was written. A message that mixes forms within a field is a rare form itself."""

    PLAIN = 0
    WHOLE_FLOAT = 1  # an id such as 12.0
    DAY_IN_TIME = 2  # `time` is a date alone
    DAY_IN_DATE = 3  # `date` is a date alone, and there is no `time`
    INSTANT_IN_DATE = 4  # `date` has a time of day too, and there is no `time`
    DATE_AND_TIME = 5  # `date` has the date, and `time` the time of day
    REPEATED_HOUR = 6  # a local time that occurs twice, as daylight saving ends


def parse_number(value: object, *, has_thousands: bool) -> tuple[float, Form]:
    """NaN for no value. Without `has_thousands`, as in a latitude, a comma is a rare form.

    >>> parse_number("¥1,200", has_thousands=True)[0]
    1200.0
    """
    if value is None:
        return math.nan, Form.PLAIN
    text = unicodedata.normalize("NFKC", as_text(value)).lower()
    if text in MISSING_VALUE_TEXTS:
        return math.nan, Form.PLAIN
    digits = _UNITS.sub("", text).strip()
    if _DECIMAL.fullmatch(digits) or (has_thousands and _WITH_THOUSANDS.fullmatch(digits)):
        return float(digits.replace(",", "")), Form.PLAIN
    if _LETTER_BUT_E.search(digits) and not text.startswith(_ESCAPES):
        raise BadValueError("is not a number")
    raise RareFormError


def parse_text(value: object) -> tuple[str | None, Form]:
    """Trimmed and in Unicode's composed form, or None if that leaves nothing."""
    text = as_text(value)
    if isinstance(value, float) or text.startswith(_ESCAPES):
        raise RareFormError
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\u00a0", " ")
    return text or None, Form.PLAIN


def parse_id(value: object) -> tuple[str | None, Form]:
    """Like `parse_text`, but 12, 12.0 and "12" are the same id. Leading zeros are kept."""
    text = as_text(value)
    if text.isascii() and text.isdigit():
        return text, Form.PLAIN
    if whole := _WHOLE_FLOAT.fullmatch(text):
        return whole[1], Form.WHOLE_FLOAT
    parsed, form = parse_text(value)
    if parsed and _FORMATTED_NUMBER.fullmatch(parsed):
        raise RareFormError
    return parsed, form


def parse_time(value: object, zone: ZoneInfo, order: DateOrder | None = None) -> tuple[int, Form]:
    """Microseconds since 1970, or `NO_TIME`. A time without an offset is local to `zone`.

    Without an `order`, a date that depends on it is a rare form.
    """
    if isinstance(value, str) and _ISO_TIME.fullmatch(value):
        try:
            return _instant(datetime.fromisoformat(value), zone, Form.PLAIN)
        except ValueError:
            pass  # 25:30 and leap seconds are valid here, but not in ISO 8601
    day, time_of_day = _split(value, order)
    if day is None:
        if time_of_day is not None:
            raise BadValueError(NOT_A_TIME)
        return NO_TIME, Form.PLAIN
    return _combine(day, time_of_day, zone, Form.PLAIN if time_of_day else Form.DAY_IN_TIME)


def parse_plain_id(value: object) -> str | None:
    """`parse_id` for a field that takes no rare forms."""
    try:
        if not isinstance(value, bool | list | dict):
            return parse_id(value)[0]
    except RareFormError:
        pass
    raise BadValueError("is not a plain id")


def parse_plain_time(value: object, zone: ZoneInfo) -> tuple[int, Form]:
    """`parse_time` for a field that takes no rare forms."""
    try:
        if not isinstance(value, bool | list | dict):
            return parse_time(value, zone)
    except RareFormError:
        pass
    raise BadValueError("is not a plain time, such as 2025-04-01T12:30:00+09:00")


def parse_flag(value: object) -> tuple[float, Form]:
    """1 for true, and NaN for false or no value.

    >>> parse_flag("True")[0], parse_flag(0)[0]
    (1.0, nan)
    """
    text = as_text(value).lower()
    if text in ("true", "1", "1.0"):
        return 1.0, Form.PLAIN
    if text in ("false", "0", "0.0", ""):
        return math.nan, Form.PLAIN
    raise BadValueError("is not true or false")


def parse_date_and_time(
    values: tuple[object, object], zone: ZoneInfo, order: DateOrder | None = None
) -> tuple[int, Form]:
    """Like `parse_time`, from a reading's `date` and `time`. A `time` with its own date wins."""
    date_value, time_value = values
    if date_value is None:
        return parse_time(time_value, zone)
    try:
        own_day, time_of_day = _split(time_value)
        if own_day is not None:
            return parse_time(time_value, zone)
    except BadValueError:
        if not date_text(time_value):
            raise BadValueError(NOT_A_TIME_OF_DAY) from None
        # A spreadsheet writes a time of day as 1899-12-30 18:00, which is valid beside a date.
        raise RareFormError from None
    try:
        day, time_in_date = _split(date_value, order)
    except BadValueError as error:
        raise BadValueError(str(error), "date") from None
    if day is None:
        if time_in_date:
            raise BadValueError(NOT_A_TIME, "date")
        return NO_TIME, Form.PLAIN
    if time_of_day and time_in_date:
        raise RareFormError
    if time_of_day:
        return _combine(day, time_of_day, zone, Form.DATE_AND_TIME)
    form = Form.INSTANT_IN_DATE if time_in_date else Form.DAY_IN_DATE
    return _combine(day, time_in_date, zone, form)


def as_text(value: object) -> str:
    return "" if value is None else str(value).strip(_PADDING)


def date_text(value: object) -> str:
    """The part of a value that is a date, or "" if it has none."""
    return _split_text(as_text(value))[0]


def _split_text(text: str) -> tuple[str, str]:
    text = time_scalars.normalise_text(text)
    is_missing = text in MISSING_VALUE_TEXTS or text == "nat"
    return ("", "") if is_missing else time_scalars.split_date_and_time(text)


@lru_cache(maxsize=1024)  # a feed sends the same date all day
def _possible_days(text: str, order: DateOrder | None) -> tuple[date | None, ...]:
    orders = [order] if order else time_scalars.DATE_ORDERS
    return tuple({time_scalars.parse_date(text, one) for one in orders})


def _split(value: object, order: DateOrder | None = None) -> tuple[date | None, TimeOfDay | None]:
    """The date and the time of day, either of which may be absent."""
    day_text, clock_text = _split_text(as_text(value))
    time_of_day = time_scalars.parse_time_of_day(clock_text) if clock_text else None
    if clock_text and time_of_day is None:
        raise BadValueError(NOT_A_TIME)
    if not day_text:
        return None, time_of_day
    days = _possible_days(day_text, order)
    if len(days) > 1:
        raise RareFormError  # it depends on whether the day or the month comes first
    if (day := days[0]) is None:
        raise BadValueError(NOT_A_TIME)
    if not EARLIEST.year <= day.year < LATEST.year:
        raise BadValueError(f"is outside {EARLIEST.year} to {LATEST.year - 1}")
    return day, time_of_day


def _combine(
    day: date, time_of_day: TimeOfDay | None, zone: ZoneInfo, form: Form
) -> tuple[int, Form]:
    seconds, offset_minutes = time_of_day or (0.0, None)
    stated_zone = None if offset_minutes is None else timezone(timedelta(minutes=offset_minutes))
    midnight = datetime.combine(day, time(), stated_zone)
    return _instant(midnight + round(seconds * 1e6) * _MICROSECOND, zone, form)


def _instant(written: datetime, zone: ZoneInfo, form: Form) -> tuple[int, Form]:
    if written.tzinfo is None:
        # The two folds differ only in an hour that daylight saving repeats or skips.
        written = written.replace(tzinfo=zone)
        first_offset = written.utcoffset() or timedelta()
        second_offset = written.replace(fold=1).utcoffset() or timedelta()
        if first_offset > second_offset and form is Form.PLAIN:
            form = Form.REPEATED_HOUR
        elif first_offset != second_offset:
            raise RareFormError
    return (written - _EPOCH) // _MICROSECOND, form
