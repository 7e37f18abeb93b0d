"""Parses a column into local dates and times of day. `timezones` then converts them to UTC.

Each distinct value is parsed once. Typed timestamps and ISO 8601 text take a fast path. Columns of
bare numbers may be Excel serial days, Unix time or times of day. Any other text goes to `scalars`.
"""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from meshcast.arrays import Bools, Floats, Ints
from meshcast.feeds.source import ReadOptions, Source
from meshcast.feeds.times import date_formats
from meshcast.feeds.times.date_formats import SECONDS_PER_DAY, SECONDS_PER_HOUR
from meshcast.feeds.values.numbers import MISSING_VALUE_TEXTS
from meshcast.feeds.values.texts import distinct_texts, full_matches, restore_whole_numbers
from meshcast.workspace.settings.imports import DateOrder

NOT_A_TIME = "is not a date and time like 2026-04-01 18:00"
NOT_A_TIME_OF_DAY = "is not a time of day like 18:00, or a span of an hour at most"

Datetimes = NDArray[np.datetime64]
# How a column may write a time of day that has no date. With "packed", 10 is 00:10 and not 10:00.
TimeOnlyForm = Literal["any", "packed"]

_ISO = (
    r"(?:19|20)\d\d-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?"
    r"(?:Z|[+-](?:(?:0\d|1[0-3]):?[0-5]\d|14:?00))?"
)
_MAYBE_A_SPAN = r".{10} \d\d:\d\d-.*"  # in 09:00-10:00, the -10:00 looks like an offset from UTC
# What Excel writes before a time of day that has no date.
_EXCEL_ZERO_DATE = r"^(?:1899[-/]12[-/]3[01]|1900[-/]0?1[-/]0?0|0?1/0?0/1900|0?0/0?1/1900)[ T]"
_EXCEL_SERIAL = r"[2-7]\d{4}(?:[.,]\d+)?"  # days since `_EXCEL_EPOCH`
_EXCEL_EPOCH = np.datetime64("1899-12-30", "us")
_UNIX_TIME = r"1\d{9}(?:\d{3})?(?:\.\d+)?"  # seconds or milliseconds since 1970
_DATE_AND_HOUR = r"19[89]\d[01]\d[0-3]\d[0-2]\d"  # such as 1995010112, which looks like Unix time
_MAX_UNIX_SECONDS = 1e11  # a larger count is in milliseconds
_NO_TIME = MISSING_VALUE_TEXTS | {"nat"}


@dataclass(frozen=True)
class LocalTimes:
    """A column of dates and times of day, factorised: row i has entry `codes[i]` of each array."""

    codes: Ints  # (row,)
    days: Datetimes  # (distinct value,) NaT where there is no date
    seconds: Floats  # (distinct value,) after midnight, maybe past 24 h; NaN without a time of day
    offsets: Floats  # (distinct value,) minutes from UTC; NaN where none is stated

    @property
    def datetimes(self) -> Datetimes:
        """Date plus time of day, (distinct value,). A date alone gives its midnight."""
        micros = np.nan_to_num(self.seconds * 1e6).round().astype("timedelta64[us]")
        datetimes: Datetimes = self.days.astype("datetime64[us]") + micros
        return datetimes

    @property
    def has_date(self) -> Bools:
        """Whether each distinct value includes a date."""
        return ~np.isnat(self.days)


def parse_local_times(
    source: Source,
    header: str,
    options: ReadOptions,
    *,
    default_order: DateOrder | None = None,
    time_only: TimeOnlyForm | None = None,
) -> LocalTimes:
    """Parse one column, or raise at its first bad value.

    `default_order` is the layout's date order, for dates that could be read either way. A value
    may be a time of day without a date only if `time_only` is given.
    """
    column = source.table[header]
    if pd.api.types.is_datetime64_any_dtype(column):
        return _from_typed_column(column)
    if pd.api.types.is_timedelta64_dtype(column):
        column = column.dt.total_seconds() / SECONDS_PER_DAY
    codes, raw_texts = distinct_texts(column)
    if from_iso := _from_iso(codes, raw_texts):
        return from_iso
    texts = _normalised(raw_texts, time_only)
    if not source.is_message:  # in a message, the meaning of a bare number is never guessed
        restored = _without_number_formatting(texts)
        if time_only and (times_of_day := _numeric_times_of_day(restored, time_only)):
            texts = times_of_day
        elif from_numbers := _from_serials_or_unix_time(codes, restored):
            return from_numbers
        else:
            texts = restored.tolist()
    return _from_texts(source, header, codes, texts, options, default_order, time_only)


def _from_typed_column(column: pd.Series) -> LocalTimes:
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    index = pd.DatetimeIndex(distinct).as_unit("us")
    return _from_datetimes(codes, index.to_numpy("datetime64[us]"), in_utc=index.tz is not None)


def _from_datetimes(codes: Ints, datetimes: Datetimes, *, in_utc: bool) -> LocalTimes:
    days = datetimes.astype("datetime64[D]")
    seconds = (datetimes - days) / np.timedelta64(1, "s")
    return LocalTimes(codes, days, seconds, np.full(len(days), 0.0 if in_utc else np.nan))


def _from_iso(codes: Ints, texts: pd.Series) -> LocalTimes | None:
    """The fast path, for ISO 8601 with dashes or slashes. None if the texts have another form."""
    if len(texts) and "/" in texts.iloc[0]:
        texts = texts.str.replace("/", "-", regex=False)
    if full_matches(texts, _ISO).all() and not full_matches(texts, _MAYBE_A_SPAN).all():
        for zone in (None, "UTC"):  # Arrow needs either no text or every text to have an offset
            with suppress(pa.ArrowInvalid):
                datetimes = pa.array(texts.array).cast(pa.timestamp("us", zone))
                return _from_datetimes(codes, np.asarray(datetimes), in_utc=zone is not None)
    return None


def _normalised(raw_texts: pd.Series, time_only: TimeOnlyForm | None) -> list[str]:
    """The texts as `scalars` expects them, with "" for a missing value."""
    if time_only and len(raw_texts) and re.match(_EXCEL_ZERO_DATE, raw_texts.iloc[0]):
        raw_texts = raw_texts.str.replace(_EXCEL_ZERO_DATE, "", regex=True)
    texts = map(date_formats.normalise_text, raw_texts.tolist())
    return ["" if text in _NO_TIME else text for text in texts]


def _without_number_formatting(texts: list[str]) -> pd.Series:
    """Undo a spreadsheet's formatting of numeric dates, such as 20,250,413."""
    column = pd.Series(texts, dtype="str")
    has_day_fractions = full_matches(column, r"\d[.,]\d{3}").any()  # 0.375 is 9:00, not 375
    return column if has_day_fractions else restore_whole_numbers(column)


def _numeric_times_of_day(texts: pd.Series, form: TimeOnlyForm) -> list[str] | None:
    """Rewrite hours, HHMM, HHMMSS or Excel's fractions of a day for `scalars.parse_time_of_day`.

    None if the column is not made of such numbers.
    """
    filled = texts[texts != ""]
    if filled.empty or not full_matches(filled, r"\d{1,6}|[01][.,]\d+|\d[.,]\d+e-0\d").all():
        return None
    if filled.str.contains("[.,]").any():
        return [_format_seconds(seconds) for seconds in _days_to_seconds(_floats(texts), filled)]
    longest = filled.str.len().max()
    if longest == 5 and full_matches(filled, _EXCEL_SERIAL).all():
        return None
    if longest > len("HHMM"):
        width = len("HHMMSS")
    elif longest > len("HH") or form == "packed":
        width = len("HHMM")
    else:
        width = len("HH")
    return [text.zfill(width) if text else "" for text in texts.tolist()]


def _format_seconds(seconds: float) -> str:
    if np.isnan(seconds):
        return ""
    return f"{seconds // SECONDS_PER_HOUR:.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:02.0f}"


def _from_serials_or_unix_time(codes: Ints, texts: pd.Series) -> LocalTimes | None:
    """None unless the texts are all Excel serial days, or all Unix times."""
    filled = texts[texts != ""]
    if filled.empty:
        return None
    if full_matches(filled, _EXCEL_SERIAL).all():
        elapsed = _days_to_seconds(_floats(texts), filled).astype("timedelta64[s]")
        local_times = _from_datetimes(codes, _EXCEL_EPOCH + elapsed, in_utc=False)
        if np.nanmax(local_times.seconds) == 0:  # whole days are dates, not midnights
            local_times.seconds[:] = np.nan
        return local_times
    if full_matches(filled, _UNIX_TIME).all() and not full_matches(filled, _DATE_AND_HOUR).all():
        counts = _floats(texts)
        micros = np.where(counts > _MAX_UNIX_SECONDS, counts * 1e3, counts * 1e6).round()
        datetimes = micros.astype("timedelta64[us]") + np.datetime64(0, "us")
        return _from_datetimes(codes, datetimes, in_utc=True)
    return None


def _floats(texts: pd.Series) -> Floats:
    """Numbers with either decimal mark, and NaN for an empty text."""
    return texts.mask(texts == "").str.replace(",", ".").astype(float).to_numpy()


def _days_to_seconds(days: Floats, texts: pd.Series) -> Floats:
    """Round to minutes if the texts have four decimals at most, or 2:00 would become 1:59:57."""
    step_seconds = 1 if texts.str.contains(r"[.,]\d{5}").any() else 60
    return np.round(days * SECONDS_PER_DAY / step_seconds) * step_seconds


def _from_texts(
    source: Source,
    header: str,
    codes: Ints,
    texts: list[str],
    options: ReadOptions,
    default_order: DateOrder | None,
    time_only: TimeOnlyForm | None,
) -> LocalTimes:
    """The general path: split each text, and parse each distinct date and time of day once."""
    parts = [date_formats.split_date_and_time(text) for text in texts]
    date_codes, date_texts = pd.factorize(np.array([date for date, _ in parts], object))
    time_codes, time_texts = pd.factorize(np.array([time for _, time in parts], object))

    days = _parse_dates(source, header, date_codes[codes], list(date_texts), options, default_order)
    starts = list(time_texts)
    is_iso = any(re.search(r"\dt\d", text) for text in texts[:2])  # then a dash starts an offset
    if not source.is_message and not is_iso:
        starts = _span_starts(starts, after_dates=any(date_texts))
    seconds, offsets = _parse_times_of_day(starts)
    local_times = LocalTimes(codes, days[date_codes], seconds[time_codes], offsets[time_codes])

    states_date = (date_texts != "")[date_codes]
    states_time = (time_texts != "")[time_codes]
    wrong = (states_date & ~local_times.has_date) | (states_time & np.isnan(local_times.seconds))
    if not time_only:
        wrong |= states_time & ~states_date
    if wrong.any():
        cause = NOT_A_TIME_OF_DAY if time_only and not states_date.any() else NOT_A_TIME
        raise source.error_at(wrong[codes], header, cause)
    return local_times


def _parse_dates(
    source: Source,
    header: str,
    codes: Ints,
    texts: list[str],
    options: ReadOptions,
    default_order: DateOrder | None,
) -> Datetimes:
    """One day for each text, or NaT. Unless it is stated, the whole column decides the order."""
    if stated_order := options.date_order:
        return np.array(
            [date_formats.parse_date(text, stated_order) for text in texts], "datetime64[D]"
        )
    candidates = date_formats.likely_orders(texts)
    order = default_order if default_order in candidates else next(iter(candidates))
    days = candidates[order]
    ambiguous = [len(set(choices)) > 1 for choices in zip(*candidates.values(), strict=True)]
    all_valid = days.count(None) <= texts.count("")  # if not, the caller reports the bad date
    if any(ambiguous) and order != default_order and all_valid:
        cause = ambiguous_order_cause(candidates, options.date_order_advice)
        raise source.error_at(np.array(ambiguous)[codes], header, cause)
    if order != "ymd" and any(re.match(r"\d\d?[-/.]\d", text) for text in texts):
        source.report.units["dates"] = "day first" if order == "dmy" else "month first"
    return np.array(days, "datetime64[D]")


def ambiguous_order_cause(orders: Collection[DateOrder], advice: str | None = None) -> str:
    """Why a date that these orders read differently is refused."""
    what = "has a two-digit year, and may be" if "ymd" in orders else "may be"
    advice = advice or f"say which with --date-order {'|'.join(orders)}"
    return f"{what} day or month first; {advice}"


def _span_starts(texts: list[str], *, after_dates: bool) -> list[str]:
    """Replace each span of time, such as 09:00-10:00, with its start."""
    if after_dates:
        # After a date, -10:00 may be an offset from UTC. It ends a span only if all are spans.
        if not all(date_formats.span_start(text) for text in texts if text):
            return texts
        return [date_formats.span_start(text) or text for text in texts]
    # A span of over an hour becomes "?", so that it is refused and its end not read as an offset.
    any_span = re.compile(r"\d\d?(?::\d\d)?\s*-.*")
    return [
        date_formats.span_start(text) or ("?" if any_span.match(text) else text) for text in texts
    ]


def _parse_times_of_day(texts: list[str]) -> tuple[Floats, Floats]:
    """Seconds after midnight and minutes from UTC for each text, with NaN for what it lacks."""
    parsed = [date_formats.parse_time_of_day(text) or (None, None) for text in texts]
    seconds, offsets = np.array(parsed, float).reshape(-1, 2).T
    return seconds, offsets
