"""Columns of dates and times."""

from dataclasses import dataclass
from datetime import date, datetime

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Ints
from meshcast.clock import EARLIEST, LATEST
from meshcast.errors import MeshcastError
from meshcast.feeds.numbers import NO_VALUE
from meshcast.feeds.source import ReadOptions, Source
from meshcast.feeds.texts import distinct_texts

_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:時](?:(?P<minute>\d\d?)分?"
    r"(?::?(?P<second>\d\d?)(?:[.,](?P<fraction>\d+))?秒?)?)?)?\s*(?P<half>[ap]\.?m\.?)?"
    r"\s*(?P<zone>z|utc|gmt|jst|(?:utc|gmt)?[+-]\d\d(?::?\d\d)?)?"
)
_STAMP = (
    r"^(?:(?P<first>\d{4}|\d\d?)[-/.年]\s?(?P<middle>\d\d?)[-/.月]\s?(?P<last>\d{4}|\d\d?)日?"
    rf"(?:\s?\(\D{{1,9}}\))?(?:(?:t|,?\s+|日){_CLOCK})?)$"
)
_NOT_A_TIME = "is not a date and time like 2026-04-01 18:00"
_OUT_OF_ORDER = pd.Timedelta(minutes=20)  # receipts are seldom written further out of order
_NAMED_ZONES = {"z": "+00", "utc": "+00", "gmt": "+00", "jst": "+09"}


@dataclass(frozen=True)
class Times:
    utc: pd.Series
    dates_only: bool = False
    skipped: Bools | None = None  # stamped in an hour that daylight saving left out
    repeated: bool = False  # some are stamped in an hour that it repeated


def parse_times(
    source: Source, header: str, timezone: str, options: ReadOptions, series: Ints, *, strict: bool
) -> Times:
    """Times without an offset are read on the given clock.

    In the hour that daylight saving repeats, each of the `series` (a site, a cell) is in its second
    pass once its times turn back; or, if `strict`, once one of them comes again.
    """
    column = source.table[header]
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        times = Times(column.dt.tz_convert("UTC").dt.as_unit("us"))
    elif pd.api.types.is_datetime64_dtype(column):
        times = _localised(column.dt.as_unit("us"), timezone, series, strict=strict)
    else:
        codes, texts = distinct_texts(column)
        wall, offset, dates_only = _parse_iso(texts) or _parse_texts(
            source, header, options, codes, texts
        )
        walls: pd.Series = pd.Series(wall.to_numpy()[codes], column.index)
        offsets: pd.Series = pd.Series(offset.to_numpy()[codes], column.index)
        local = _localised(walls.where(offsets.isna()), timezone, series, strict=strict)
        utc = local.utc.fillna(pd.to_datetime(walls - offsets, utc=True))
        times = Times(utc.dt.as_unit("us"), dates_only, local.skipped, local.repeated)
    if (outside := (times.utc < EARLIEST) | (times.utc >= LATEST)).any():
        raise source.fault(outside, header, f"is outside {EARLIEST.year} to {LATEST.year - 1}")
    return times


def _parse_iso(texts: pd.Series) -> tuple[pd.Series, pd.Series, bool] | None:
    """The quick way, for the form that programs write."""
    if not texts.str.match(r"(?:19|20)\d\d-\d\d-\d\d[T ]\d\d:\d\d").all():
        return None
    try:
        times = [datetime.fromisoformat(text) for text in texts.tolist()]
    except ValueError:
        return None
    walls = pd.Series([time.replace(tzinfo=None) for time in times], dtype="datetime64[us]")
    return walls, pd.Series([time.utcoffset() for time in times], dtype="timedelta64[us]"), False


def _parse_texts(
    source: Source, header: str, options: ReadOptions, codes: Ints, texts: pd.Series
) -> tuple[pd.Series, pd.Series, bool]:
    """Wall times, their offsets from UTC where stated, and whether none has a time of day."""
    plain = texts.str.normalize("NFKC").str.lower()
    given = ~plain.isin(NO_VALUE | {"nat"})
    parts = plain.str.replace(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", regex=True).str.extract(_STAMP)
    first, middle, last, hour, minute, second = (
        parts[name].astype(float)
        for name in ("first", "middle", "last", "hour", "minute", "second")
    )
    year_last = first < 100
    if (short_year := year_last & (last < 100)).any() and options.date_order is None:
        cause = "has a two-digit year; write it in full, or give --date-order dmy|mdy"
        raise source.fault(short_year.to_numpy()[codes], header, cause)
    order = options.date_order or _date_order(first[year_last], middle[year_last], plain[year_last])
    if order is None:
        cause = "may be day or month first; say which with --date-order dmy|mdy"
        raise source.fault((year_last & (first != middle)).to_numpy()[codes], header, cause)
    day, month = (first, middle) if order == "dmy" else (middle, first)
    year = first.mask(year_last, last + 2000 * short_year)
    number = year * 10000 + middle.mask(year_last, month) * 100 + last.mask(year_last, day)
    dates = pd.to_datetime(number.astype("Int64").astype("str"), format="%Y%m%d", errors="coerce")

    twelve_hour = parts["half"].notna()
    impossible = (hour > 36) | (minute > 59) | (second > 60) | (twelve_hour & (hour > 12))
    impossible |= (year > LATEST.year + 100) | (last.mask(year_last, day) > 31)
    hour = hour.mask(twelve_hour, hour % 12 + 12 * parts["half"].str.startswith("p", na=False))
    fraction = ("0." + parts["fraction"].fillna("0")).astype(float)
    seconds = hour.fillna(0) * 3600 + minute.fillna(0) * 60 + second.fillna(0) + fraction
    zone = parts["zone"].replace(_NAMED_ZONES).str.extract(r"([+-])(\d\d):?(\d\d)?")
    offset = zone[1].astype(float) * 60 + zone[2].astype(float).fillna(0)
    if (wrong := given & (dates.isna() | impossible | (offset > 14 * 60))).any():
        raise source.fault(wrong.to_numpy()[codes], header, _NOT_A_TIME)
    wall = dates.dt.as_unit("us") + (seconds * 1e6).round().to_numpy().astype("timedelta64[us]")
    micros = offset.mask(zone[0] == "-", -offset) * 60e6
    return wall, pd.Series(micros.to_numpy().astype("timedelta64[us]")), not hour.notna().any()


def _date_order(first: pd.Series, middle: pd.Series, texts: pd.Series) -> str | None:
    """Decided from the whole column. Dates with dots are day first wherever they are written."""
    if (first > 12).sum() > (middle > 12).sum() or texts.str.match(r"\d+\.").all():
        return "dmy"
    return "mdy" if (middle > 12).any() or (first == middle).all() else None


def _localised(walls: pd.Series, timezone: str, series: Ints, *, strict: bool) -> Times:
    codes, distinct = pd.factorize(walls, use_na_sentinel=False)
    index = pd.DatetimeIndex(distinct)
    summer, winter = (
        index.tz_localize(timezone, np.full(len(index), dst), pd.Timedelta(hours=1)).tz_convert(
            None
        )
        for dst in (True, False)
    )
    utc = np.minimum(summer.to_numpy(), winter.to_numpy())[codes]
    repeated = np.flatnonzero(((summer != winter) & index.notna())[codes])
    if len(repeated):
        second = repeated[_in_second_pass(walls, repeated, series, strict=strict)]
        utc[second] = np.maximum(summer.to_numpy(), winter.to_numpy())[codes[second]]
    skipped = summer.tz_localize("UTC").tz_convert(timezone).tz_localize(None) > index
    stamps = pd.Series(pd.DatetimeIndex(utc, tz="UTC"), walls.index)
    return Times(stamps, skipped=skipped[codes], repeated=len(repeated) > 0)


def _in_second_pass(walls: pd.Series, rows: Ints, series: Ints, *, strict: bool) -> Bools:
    known = walls.dropna()
    forward = slice(None, None, -1 if known.iloc[0] > known.iloc[-1] else 1)
    times = walls.iloc[rows[forward]].reset_index(drop=True)
    groups = [pd.Series(series[rows][forward]), times.dt.normalize()]
    if strict:
        again = times.groupby([*groups, times]).cumcount() > 0
    else:
        turned_back = times < times.groupby(groups).shift() - _OUT_OF_ORDER
        again = turned_back.groupby(groups).cummax()
    return again.to_numpy(bool)[forward]


def parse_time(value: object, timezone: str, name: str) -> pd.Timestamp:
    """One time given as an argument, on the given clock."""
    column = pd.Series([value.isoformat() if isinstance(value, date) else str(value)], dtype="str")
    source = Source(name, pd.DataFrame({name: column}), lambda _: "")
    try:
        parsed = parse_times(source, name, timezone, ReadOptions(), np.zeros(1, int), strict=True)
        if parsed.utc.notna().all():
            return pd.DatetimeIndex(parsed.utc).tz_convert(timezone)[0]
    except MeshcastError:
        pass
    raise MeshcastError(f'{name}: "{value}" {_NOT_A_TIME}.')
