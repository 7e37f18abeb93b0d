"""Columns of dates and times as they stand on the wall clock, before any time zone."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from meshcast.arrays import Bools, Floats, Ints
from meshcast.feeds.source import ReadOptions, Source
from meshcast.feeds.times import scalars
from meshcast.feeds.values.numbers import NO_VALUE
from meshcast.feeds.values.texts import distinct_texts, fitting, whole_numbers
from meshcast.workspace.settings.imports import DateOrder

NOT_A_TIME = "is not a date and time like 2026-04-01 18:00"
Stamps = NDArray[np.datetime64]
_ISO = (
    r"(?:19|20)\d\d-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?"
    r"(?:Z|[+-](?:(?:0\d|1[0-3]):?[0-5]\d|14:?00))?"
)
_MAYBE_A_SPAN = r".{10} \d\d:\d\d-.*"
# What Excel writes before a time of day that has no date.
_NO_DAY = r"^(?:1899[-/]12[-/]3[01]|1900[-/]0?1[-/]0?0|0?1/0?0/1900|0?0/0?1/1900)[ T]"
_SERIAL = r"[2-7]\d{4}(?:[.,]\d+)?"  # days since the end of 1899
_EPOCH = r"1\d{9}(?:\d{3})?(?:\.\d+)?"  # seconds or milliseconds since 1970
_NO_TIME = NO_VALUE | {"nat"}


@dataclass(frozen=True)
class LocalTimes:
    """The arrays after `codes` have one entry for each distinct value."""

    codes: Ints  # each row's place in them
    days: Stamps  # NaT where there is no date
    seconds: Floats  # after the day's start; NaN where there is no time of day
    offsets: Floats  # minutes from UTC; NaN where none is stated

    @property
    def stamps(self) -> Stamps:
        micros = np.nan_to_num(self.seconds * 1e6).round().astype("timedelta64[us]")
        stamps: Stamps = self.days.astype("datetime64[us]") + micros
        return stamps

    @property
    def dated(self) -> Bools:
        return ~np.isnat(self.days)


def parse_local_times(
    source: Source,
    header: str,
    options: ReadOptions,
    *,
    usual_order: DateOrder | None = None,
    clocks: str | None = None,
) -> LocalTimes:
    """With `clocks` ("any", or "packed" for HHMM), a value may be a time of day alone."""
    column = source.table[header]
    if pd.api.types.is_datetime64_any_dtype(column):
        places, distinct = pd.factorize(column, use_na_sentinel=False)
        index = pd.DatetimeIndex(distinct).as_unit("us")
        return _from_stamps(places, index.to_numpy("datetime64[us]"), in_utc=index.tz is not None)
    if pd.api.types.is_timedelta64_dtype(column):
        column = column.dt.total_seconds() / 86400
    codes, texts = distinct_texts(column)
    if quick := _from_iso(codes, texts):
        return quick
    if clocks and len(texts) and re.match(_NO_DAY, texts.iloc[0]):
        texts = texts.str.replace(_NO_DAY, "", regex=True)
    plain = ["" if (text := scalars.plain(raw)) in _NO_TIME else text for raw in texts.tolist()]
    if not source.is_message:
        written = pd.Series(plain, dtype="str")
        if not fitting(written, r"\d[.,]\d{3}").any():  # a fraction of a day, such as 0.375
            written = whole_numbers(written)
        if clocks and (bare := _bare_clocks(written, packed=clocks == "packed")):
            plain = bare
        elif counted := _from_counts(codes, written):
            return counted
        else:
            plain = written.tolist()
    parts = [scalars.split_stamp(text) for text in plain]
    day_codes, day_texts = pd.factorize(np.array([day for day, _ in parts], object))
    clock_codes, clock_texts = pd.factorize(np.array([clock for _, clock in parts], object))
    days = _days(source, header, day_codes[codes], list(day_texts), options.date_order, usual_order)
    starts = list(clock_texts)
    if not source.is_message and not any(re.search(r"\dt\d", text) for text in plain[:2]):
        starts = _span_starts(starts, dated=any(day_texts))
    read = [scalars.read_clock(text) or (None, None) for text in starts]
    seconds, offsets = np.array(read, float).reshape(-1, 2)[clock_codes].T
    walls = LocalTimes(codes, days[day_codes], seconds, offsets)
    has_day, has_clock = (day_texts != "")[day_codes], (clock_texts != "")[clock_codes]
    wrong = (has_day & ~walls.dated) | (has_clock & np.isnan(seconds))
    if (wrong := wrong if clocks else wrong | (has_clock & ~has_day)).any():
        cause = "is not a time of day like 18:00, or a span of an hour at most"
        raise source.error_at(
            wrong[codes], header, cause if clocks and not has_day.any() else NOT_A_TIME
        )
    return walls


def _span_starts(clocks: list[str], *, dated: bool) -> list[str]:
    """After a date, 09:00-10:00 may be an offset from UTC. It is a span if all the others are."""
    if dated:
        spans = all(scalars.span_start(text) for text in clocks if text)
        return [scalars.span_start(text) or text for text in clocks] if spans else clocks
    longer = re.compile(r"\d\d?(?::\d\d)?\s*-.*")
    return [scalars.span_start(text) or ("?" if longer.match(text) else text) for text in clocks]


def _from_stamps(codes: Ints, stamps: Stamps, *, in_utc: bool) -> LocalTimes:
    days = stamps.astype("datetime64[D]")
    seconds = (stamps - days) / np.timedelta64(1, "s")
    return LocalTimes(codes, days, seconds, np.full(len(days), 0.0 if in_utc else np.nan))


def _from_iso(codes: Ints, texts: pd.Series) -> LocalTimes | None:
    """The quick way, for the form that programs write."""
    if len(texts) and "/" in texts.iloc[0]:
        texts = texts.str.replace("/", "-", regex=False)
    if fitting(texts, _ISO).all() and not fitting(texts, _MAYBE_A_SPAN).all():
        for zone in (None, "UTC"):
            with suppress(pa.ArrowInvalid):
                stamps = pa.array(texts.array).cast(pa.timestamp("us", zone))
                return _from_stamps(codes, np.asarray(stamps), in_utc=zone is not None)
    return None


def _from_counts(codes: Ints, texts: pd.Series) -> LocalTimes | None:
    """Excel's serial days, or Unix time."""
    given = texts[texts != ""]
    is_serial = fitting(given, _SERIAL).all()
    if given.empty or not (is_serial or fitting(given, _EPOCH).all()):
        return None
    counts = texts.mask(texts == "").str.replace(",", ".").astype(float).to_numpy()
    if not is_serial:
        micros = np.where(counts > 1e11, counts * 1e3, counts * 1e6).round()
        return _from_stamps(
            codes, micros.astype("timedelta64[us]") + np.datetime64(0, "us"), in_utc=True
        )
    seconds = _day_fractions(counts, given).astype("timedelta64[s]")
    walls = _from_stamps(codes, np.datetime64("1899-12-30", "us") + seconds, in_utc=False)
    if not np.nanmax(walls.seconds):
        walls.seconds[:] = np.nan
    return walls


def _day_fractions(days: Floats, texts: pd.Series) -> Floats:
    """In seconds. Four decimals cannot tell seconds, and would turn 2:00 into 1:59:57."""
    step = 1 if texts.str.contains(r"[.,]\d{5}").any() else 60
    return np.round(days * 86400 / step) * step


def _bare_clocks(texts: pd.Series, *, packed: bool) -> list[str] | None:
    """Times of day that are just numbers: hours, HHMM, HHMMSS or Excel's fractions of a day."""
    given = texts[texts != ""]
    if given.empty or not fitting(given, r"\d{1,6}|[01][.,]\d+|\d[.,]\d+e-0\d").all():
        return None
    if given.str.contains("[.,]").any():
        days = texts.mask(texts == "").str.replace(",", ".").astype(float).to_numpy()
        return [
            "" if np.isnan(s) else f"{s // 3600:.0f}:{s // 60 % 60:02.0f}:{s % 60:02.0f}"
            for s in _day_fractions(days, given)
        ]
    longest = given.str.len().max()
    if longest == 5 and fitting(given, _SERIAL).all():
        return None
    width = 6 if longest > 4 else 4 if packed or longest > 2 else 2
    return [text and text.zfill(width) for text in texts.tolist()]


def _days(
    source: Source,
    header: str,
    codes: Ints,
    texts: list[str],
    order: DateOrder | None,
    usual_order: DateOrder | None,
) -> Stamps:
    """Day or month first is decided from the whole column."""
    if order:
        return np.array([scalars.read_date(text, order) for text in texts], "datetime64[D]")
    readings = scalars.likely_orders(texts)
    order = usual_order if usual_order in readings else next(iter(readings))
    days = readings[order]
    differing = [any(other[n] != day for other in readings.values()) for n, day in enumerate(days)]
    if any(differing) and order != usual_order and days.count(None) <= texts.count(""):
        what = "has a two-digit year, and may be" if "ymd" in readings else "may be"
        cause = f"{what} day or month first; say which with --date-order {'|'.join(readings)}"
        raise source.error_at(np.array(differing)[codes], header, cause)
    if order != "ymd" and any(re.match(r"\d\d?[-/.]\d", text) for text in texts):
        source.account.units["dates"] = "day first" if order == "dmy" else "month first"
    return np.array(days, "datetime64[D]")
