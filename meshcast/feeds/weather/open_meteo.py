"""Reads Open-Meteo's CSV and JSON.

Both list the places first, each with its offset from UTC. Sections of current, 15-minute, hourly
and daily values follow, in local time. Only one section is imported: the hourly one if it exists.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from meshcast.arrays import Floats
from meshcast.clock import DAY, HOUR
from meshcast.errors import MeshcastError
from meshcast.feeds.files.json_files import Record
from meshcast.feeds.files.table import Sheet
from meshcast.feeds.layouts.headers import header_key, header_stem
from meshcast.feeds.source import ReadOptions, ReadReport, Source, WrongKindError
from meshcast.feeds.times.local_times import parse_local_times
from meshcast.feeds.times.timezones import to_utc
from meshcast.feeds.values.numbers import parse_numbers
from meshcast.workspace.schema import WEATHER

_LAYOUT = "Open-Meteo"
_OFFSET = "utc_offset_seconds"
_PLACE_COLUMNS = ["latitude", "longitude", _OFFSET]
_SECTIONS = ("current", "current_weather", "minutely_15", "hourly", "daily")
_MAX_OFFSET_SECONDS = 14 * 3600  # no time zone is farther from UTC


def is_open_meteo_csv(sheet: Sheet) -> bool:
    return any(_OFFSET in map(_column_name, row) for _, row in sheet.first_records[:5])


def is_open_meteo_json(records: list[Record]) -> bool:
    return all(name in record for record in records for name in _PLACE_COLUMNS) and any(
        section in records[0] for section in _SECTIONS
    )


def read_csv(sheet: Sheet, options: ReadOptions, downloaded: pd.Timestamp) -> Source:
    """Read the CSV form. Hours after `downloaded` become forecasts issued at that time."""
    name = sheet.text.name
    places, *tables = _csv_tables(sheet)
    if places.empty or not set(_PLACE_COLUMNS) <= set(places.columns):
        raise MeshcastError(f"{name} ({_LAYOUT}) has lost the table of places above its values.")
    sections = [_with_places(table, places) for table in tables]
    report = ReadReport(sheet.file_format)
    source = Source(name, places, lambda line: f"line {line}", sheet.text.separator, report)
    return _hourly_source(source, sections, options, downloaded)


def _csv_tables(sheet: Sheet) -> list[pd.DataFrame]:
    """The file's tables in order, as text and indexed by line number."""
    blocks: list[tuple[list[str], dict[int, list[str]]]] = []  # a header, and its rows by line
    for line, row in sheet.text.records():
        names = [_column_name(cell) for cell in row]
        if "time" in names or _OFFSET in names:
            if repeated := [name for name in names if name and names.count(name) > 1]:
                raise MeshcastError(
                    f"{sheet.text.name} line {line} has several columns named {repeated[0]}."
                )
            blocks.append((names, {}))
        elif blocks and sum(bool(cell.strip()) for cell in row) > 1:
            header, rows = blocks[-1]
            padded = row + [""] * len(header)
            rows[line] = padded[: len(header)]
    tables = [
        pd.DataFrame(list(rows.values()), index=list(rows), columns=header, dtype="str")
        for header, rows in blocks
    ]
    return [table.drop(columns="", errors="ignore") for table in tables]


def _with_places(table: pd.DataFrame, places: pd.DataFrame) -> pd.DataFrame:
    """Replace each row's `location_id` with the position and offset of that place."""
    by_id = places.set_index(_location_ids(places))
    by_id = by_id[~by_id.index.duplicated()]
    row_places = by_id[_PLACE_COLUMNS].reindex(_location_ids(table)).set_axis(table.index)
    return table.drop(columns="location_id", errors="ignore").assign(**row_places)


def _location_ids(table: pd.DataFrame) -> pd.Series:
    """A file of a single place has no such column, so all of its rows get the id ""."""
    if "location_id" not in table:
        return pd.Series("", table.index)
    return table["location_id"].str.strip()


def read_json(
    name: str, records: list[Record], options: ReadOptions, downloaded: pd.Timestamp
) -> Source:
    """Read the JSON form, which has one object for each place. See `read_csv`."""
    try:
        parts = [
            [_json_section(record, section) for record in records if section in record]
            for section in _SECTIONS
        ]
    except (ValueError, TypeError, AttributeError):
        raise MeshcastError(f"{name} ({_LAYOUT}) has arrays of different lengths.") from None
    sections = [pd.concat(tables, ignore_index=True) for tables in parts if tables]
    source = Source(name, pd.DataFrame(), lambda row: f"value {row + 1}", None, ReadReport("JSON"))
    return _hourly_source(source, sections, options, downloaded)


def _json_section(record: Record, section: str) -> pd.DataFrame:
    """One section of one place as a table, with units in the headers as the CSV form has them."""
    values = record[section]
    units = record.get(f"{section}_units", {})
    table = pd.DataFrame(values if isinstance(values.get("time"), list) else [values], dtype=object)
    for key in map(str, table.columns):
        default_unit = "km/h" if header_key(key).startswith("windspeed") else ""
        unit = units.get(key, default_unit)
        if unit and key != "time":
            table = table.rename(columns={key: f"{key} ({unit})"})
    return table.assign(**{name: record[name] for name in _PLACE_COLUMNS})


def _hourly_source(
    source: Source, sections: list[pd.DataFrame], options: ReadOptions, downloaded: pd.Timestamp
) -> Source:
    """The source with the hourly section as its table, or else the next finer section."""
    usable: dict[pd.Timedelta, pd.DataFrame] = {}  # by the time between rows, at most an hour
    for table in sections:
        if "time" not in table or table.empty:
            continue
        times, seconds_of_day = _utc_times(replace(source, table=table, kind=WEATHER), options)
        step = times.groupby([table["latitude"], table["longitude"]]).diff().abs().min()
        if np.isnan(seconds_of_day).all() or step >= DAY:
            continue
        if pd.notna(step):
            step = min(step, HOUR)
        elif len(sections) > 1 or (seconds_of_day % 3600).any():
            # One row for each place: the current conditions, which give the time of the download.
            downloaded = times.max()
            step = pd.Timedelta(0)
        else:
            step = HOUR
        usable[step] = table.assign(time=times)
    if not usable:
        raise WrongKindError(
            f"{source.name} ({_LAYOUT}) holds no hourly values, only daily ones or none. "
            "Ask for hourly variables."
        )
    step = max(usable)
    table = usable[step].drop(columns=_OFFSET)
    report = source.report
    report.layout = _LAYOUT
    report.units["times"] = "each place's stated offset from UTC"
    report.drop(sum(map(len, sections)) - len(table), "rows of current, 15-minute or daily values")
    if step < HOUR:  # such rain is summed over less than an hour, and meshcast stores hourly sums
        sums = [
            header for header in table.columns if header_stem(header) in ("rain", "precipitation")
        ]
        table = table.drop(columns=sums)
        report.unused += sums
    is_forecast = table["time"] > downloaded
    if is_forecast.any():
        table["issued"] = pd.Series(downloaded, table.index).where(is_forecast)
        report.columns["issued"] = "the time of the download, for the hours after it"
    return replace(source, table=table, kind=WEATHER)


def _utc_times(section: Source, options: ReadOptions) -> tuple[pd.Series, Floats]:
    """Each row's time in UTC, and the seconds after midnight of each distinct local time."""
    local_times = parse_local_times(section, "time", options)
    place_offsets = parse_numbers(section, _OFFSET, options, small=False)
    wrong = ~(abs(place_offsets) <= _MAX_OFFSET_SECONDS)  # true for NaN too
    if wrong.any():
        raise section.error_at(wrong, _OFFSET, "is not this row's offset from UTC")
    # A time that states its own offset is converted by `to_utc`, and needs no other.
    needs_offset = np.isnan(local_times.offsets)[local_times.codes]
    offsets = pd.to_timedelta(np.where(needs_offset, place_offsets, 0), unit="s")
    return to_utc(section, "time", local_times, "UTC").utc - offsets, local_times.seconds


def _column_name(cell: str) -> str:
    """Open-Meteo's own spelling of a place or time column, or else the cell's text."""
    by_key = {header_key(name): name for name in (*_PLACE_COLUMNS, "time", "location_id")}
    return by_key.get(header_key(cell), cell.strip())
