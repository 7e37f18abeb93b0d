"""Open-Meteo's CSV and JSON: places, then a table for each of current, hourly and daily."""

from dataclasses import replace

import numpy as np
import pandas as pd

from meshcast.clock import DAY, HOUR
from meshcast.errors import MeshcastError
from meshcast.feeds.files.json_files import Record
from meshcast.feeds.files.table import Sheet
from meshcast.feeds.layouts.headers import header_key, stem
from meshcast.feeds.source import ReadOptions, ReadReport, Source, WrongKindError
from meshcast.feeds.times.local_times import parse_local_times
from meshcast.feeds.times.timezones import instants
from meshcast.feeds.values.numbers import parse_numbers
from meshcast.workspace.schema import WEATHER

_LAYOUT = "Open-Meteo"
_OFFSET = "utc_offset_seconds"
_PLACE = ["latitude", "longitude", _OFFSET]
_SECTIONS = ("current", "current_weather", "minutely_15", "hourly", "daily")


def is_open_meteo_csv(sheet: Sheet) -> bool:
    return any(_OFFSET in map(_name, row) for _, row in sheet.head[:5])


def is_open_meteo_json(records: list[Record]) -> bool:
    return all(name in record for record in records for name in _PLACE) and any(
        section in records[0] for section in _SECTIONS
    )


def read_csv(sheet: Sheet, options: ReadOptions, saved: pd.Timestamp) -> Source:
    name, blocks = sheet.text.name, list[tuple[list[str], dict[int, list[str]]]]()
    for line, row in sheet.text.records():
        if {"time", _OFFSET} & set(names := [_name(cell) for cell in row]):
            if again := [cell for cell in names if cell and names.count(cell) > 1]:
                raise MeshcastError(f"{name} line {line} has several columns named {again[0]}.")
            blocks.append((names, {}))
        elif blocks and sum(bool(cell.strip()) for cell in row) > 1:
            blocks[-1][1][line] = (row + [""] * len(blocks[-1][0]))[: len(blocks[-1][0])]
    places, *tables = (
        pd.DataFrame(list(rows.values()), list(rows), header, "str").drop(
            columns="", errors="ignore"
        )
        for header, rows in blocks
    )
    if places.empty or not set(_PLACE) <= set(places.columns):
        raise MeshcastError(f"{name} ({_LAYOUT}) has lost the table of places above its values.")
    sections = []
    for table in tables:
        ids = table.pop("location_id") if "location_id" in table else pd.Series("", table.index)
        known = places.set_index(places.get("location_id", pd.Series("", places.index)).str.strip())
        known = known[~known.index.duplicated()]
        sections.append(
            table.assign(**known[_PLACE].reindex(ids.str.strip()).set_axis(table.index))
        )
    whole = Source(
        name, places, lambda line: f"line {line}", sheet.text.separator, ReadReport(sheet.form)
    )
    return _hourly(whole, sections, options, saved)


def read_json(
    name: str, records: list[Record], options: ReadOptions, saved: pd.Timestamp
) -> Source:
    try:
        parts = [
            [_json_section(record, section) for record in records if section in record]
            for section in _SECTIONS
        ]
    except (ValueError, TypeError, AttributeError):
        raise MeshcastError(f"{name} ({_LAYOUT}) has arrays of different lengths.") from None
    sections = [pd.concat(tables, ignore_index=True) for tables in parts if tables]
    whole = Source(name, pd.DataFrame(), lambda row: f"value {row + 1}", None, ReadReport("JSON"))
    return _hourly(whole, sections, options, saved)


def _json_section(record: Record, section: str) -> pd.DataFrame:
    values, units = record[section], record.get(f"{section}_units", {})
    table = pd.DataFrame(values if isinstance(values.get("time"), list) else [values], dtype=object)
    for key in map(str, table.columns):
        unit = units.get(key, "km/h" if header_key(key).startswith("windspeed") else "")
        table = table.rename(columns={key: f"{key} ({unit})"} if unit and key != "time" else {})
    return table.assign(**{name: record[name] for name in _PLACE})


def _hourly(
    whole: Source, sections: list[pd.DataFrame], options: ReadOptions, saved: pd.Timestamp
) -> Source:
    """The hourly table; failing that, a finer one. Hours after `saved` are forecasts."""
    account = whole.account
    usable: dict[pd.Timedelta, pd.DataFrame] = {}
    for table in (section for section in sections if "time" in section and len(section)):
        source = replace(whole, table=table, kind=WEATHER)
        walls = parse_local_times(source, "time", options)
        offsets = parse_numbers(source, _OFFSET, options, small=False)
        if (wrong := ~(abs(offsets) <= 14 * 3600)).any():
            raise source.error_at(wrong, _OFFSET, "is not this row's offset from UTC")
        offsets = offsets * np.isnan(walls.offsets)[walls.codes]
        times = instants(source, "time", walls, "UTC").utc - pd.to_timedelta(offsets, unit="s")
        step = times.groupby([table["latitude"], table["longitude"]]).diff().abs().min()
        if np.isnan(walls.seconds).all() or step >= DAY:
            continue
        if pd.isna(step) and (len(sections) > 1 or (walls.seconds % 3600).any()):
            saved, step = times.max(), pd.Timedelta(0)  # the current conditions
        usable[min(step, HOUR) if pd.notna(step) else HOUR] = table.assign(time=times)
    if not usable:
        raise WrongKindError(
            f"{whole.name} ({_LAYOUT}) holds no hourly values, only daily ones or none. "
            "Ask for hourly variables."
        )
    table = usable[max(usable)].drop(columns=_OFFSET)
    account.layout = _LAYOUT
    account.units["times"] = "each place's stated offset from UTC"
    account.drop(sum(map(len, sections)) - len(table), "rows of current, 15-minute or daily values")
    if max(usable) < HOUR:  # there, rain is the sum over less than an hour
        sums = [header for header in table.columns if stem(header) in ("rain", "precipitation")]
        table = table.drop(columns=sums)
        account.unused += sums
    if (ahead := table["time"] > saved).any():
        table["issued"] = pd.Series(saved, table.index).where(ahead)
        account.columns["issued"] = "the time of the download, for the hours after it"
    return replace(whole, table=table, kind=WEATHER)


def _name(cell: str) -> str:
    known = {header_key(name): name for name in (*_PLACE, "time", "location_id")}
    return known.get(header_key(cell), cell.strip())
