"""Reads the Japan Meteorological Agency's observations: obsdl CSV and AMeDAS JSON.

obsdl is JMA's download service for past weather. Its files have stations side by side, under a
header of several rows. An "element" is JMA's word for a weather variable.

    ,東京,東京,大阪,大阪                           stations
    年月日時,気温(℃),気温(℃),気温(℃),気温(℃)      elements
    ,,品質情報,,品質情報                           subheadings, empty above the values themselves
    2025/4/13 23:00,12.5,8,14.0,8
"""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, takewhile

import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.feeds.files.json_files import Record
from meshcast.feeds.files.table import Sheet
from meshcast.feeds.layouts.headers import header_key, header_stem
from meshcast.feeds.source import ReadReport, Source, WrongKindError
from meshcast.workspace.schema import WEATHER

_JST = "Asia/Tokyo"
_TIME_HEADERS = ("年月日時", "年月日", "年月", "年", "月", "日", "時")
_ELEMENTS = ("気温", "相対湿度", "雲量", "降水量", "風速")
_QUALITY_SUBHEADING = "品質情報"
# Cells near the top of an obsdl file start with one of these, compared on six characters.
_OBSDL_WORDS = {"ダウンロード", _QUALITY_SUBHEADING, "均質番号"}
_OBSDL_TRUSTED_FLAGS = ("8", "5")  # normal, and nearly complete
_UNTRUSTED_REASON = "values that JMA marks as insufficient, doubtful or missing"
_AMEDAS_FIELDS = {
    "temp": "temperature",
    "humidity": "humidity",
    "precipitation1h": "precipitation",
    "wind": "wind",
}
_AMEDAS_TRUSTED_FLAGS = ("0", "1")
_STATION_NUMBER_DIGITS = 5  # an AMeDAS key is a station number, or else a time of 14 digits


@dataclass(frozen=True)
class _ObsdlTable:
    """An obsdl file in parts. The three lists of headings have one entry for each column."""

    stations: list[str]
    elements: list[str]
    subheadings: list[str]
    body: pd.DataFrame  # text, in columns numbered from 0
    lines: list[int]  # the line number of each row of `body`


def obsdl_header_position(sheet: Sheet) -> int | None:
    """Where the row of elements is among the first records, or None if this is not obsdl."""
    for position, (_, row) in enumerate(sheet.first_records[1:6], 1):
        above = [cell.strip() for cell in sheet.first_records[position - 1][1]]
        if row[0].strip() in _TIME_HEADERS and not above[0] and any(above):
            cell_starts = {
                cell.strip()[:6] for _, other in sheet.first_records[:8] for cell in other
            }
            if cell_starts & _OBSDL_WORDS:
                return position
    return None


def read_obsdl(sheet: Sheet, header_position: int) -> Source:
    """One row for each station and time. Values with a bad quality flag are left empty."""
    name = sheet.text.name
    report = ReadReport(sheet.file_format, "JMA obsdl")
    obsdl = _split_obsdl(sheet, header_position)
    times = {
        element: obsdl.body[column]
        for column, element in enumerate(obsdl.elements)
        if element in _TIME_HEADERS
    }
    if "年月日時" not in times and "時" not in times:
        raise WrongKindError(
            f"{name} (JMA obsdl) holds daily or monthly values, and meshcast needs hourly weather. "
            "Download it again with 時別値."
        )
    by_station = _values_by_station(obsdl, report)
    if not by_station:
        raise WrongKindError(f"{name} (JMA obsdl) has none of {', '.join(_ELEMENTS)}.")
    tables = [
        pd.DataFrame(times | values).assign(station=station)
        for station, values in by_station.items()
    ]
    lines = obsdl.lines
    return Source(
        name,
        pd.concat(tables, ignore_index=True),
        lambda record: f"line {lines[record % len(lines)]}",
        sheet.text.separator,
        report,
        kind=WEATHER,
        timezone=_JST,
    )


def _split_obsdl(sheet: Sheet, header_position: int) -> _ObsdlTable:
    records = [(line, row) for line, row in sheet.text.records() if "".join(row).strip("` ")]
    lines = [line for line, _ in records]
    header_line, header = sheet.first_records[header_position]
    header_index = lines.index(header_line)
    width = len(header)
    rows = [
        [cell.strip() for cell in row[:width]] + [""] * (width - len(row)) for _, row in records
    ]
    # Rows of subheadings have no time in their first column.
    subheading_rows = list(takewhile(lambda row: not row[0], rows[header_index + 1 :]))
    body_start = header_index + 1 + len(subheading_rows)
    return _ObsdlTable(
        stations=rows[header_index - 1],
        elements=rows[header_index],
        subheadings=[
            header_key("".join(row[column] for row in subheading_rows)) for column in range(width)
        ],
        body=pd.DataFrame(rows[body_start:], columns=range(width), dtype="str"),
        lines=lines[body_start:],
    )


def _values_by_station(obsdl: _ObsdlTable, report: ReadReport) -> dict[str, dict[str, pd.Series]]:
    """The trusted values of the elements that meshcast uses, as {station: {element: values}}."""
    headings = list(zip(obsdl.stations, obsdl.elements, obsdl.subheadings, strict=True))
    by_station: dict[str, dict[str, pd.Series]] = {}
    for column, (station, element, subheading) in enumerate(headings):
        if subheading or element in _TIME_HEADERS:
            continue
        if header_stem(element) not in _ELEMENTS:
            if element and element not in report.unused:
                report.unused.append(element)
            continue
        flag_heading = (station, element, _QUALITY_SUBHEADING)
        flags = obsdl.body[headings.index(flag_heading)] if flag_heading in headings else None
        values = _trusted_values(obsdl.body[column], flags, report)
        by_station.setdefault(station, {})[element] = values
    return by_station


def _trusted_values(values: pd.Series, flags: pd.Series | None, report: ReadReport) -> pd.Series:
    """The values as text, empty where a quality flag or a symbol beside the value rejects it."""
    plain = values.map(lambda text: unicodedata.normalize("NFKC", text)).astype("str")
    doubtful = plain.str.contains(r"[\]#×]|///")
    if flags is not None:
        doubtful |= ~flags.str.replace(r"[.,]0$", "", regex=True).isin(_OBSDL_TRUSTED_FLAGS)
    report.drop(doubtful.sum(), _UNTRUSTED_REASON)
    # "--" means that there was none. For cloud, "0+" is a trace and "10-" is overcast with gaps.
    plain = plain.str.replace(r"^--", "0", regex=True).str.replace(r"[ )+-]+$", "", regex=True)
    return plain.mask(doubtful, "")


def is_amedas(records: list[Record]) -> bool:
    """Whether the first object maps times, or station numbers, to objects."""
    first = records[0]
    return bool(first) and all(
        re.fullmatch(r"\d{14}|\d{5}", key) and isinstance(value, dict)
        for key, value in first.items()
    )


def read_amedas(name: str, records: list[Record]) -> Source:
    """Read one station at many times, or all stations at the time in the file's name."""
    report = ReadReport("JSON", "AMeDAS")
    entries = list(chain.from_iterable(record.items() for record in records))
    table = pd.DataFrame(list(_amedas_rows(name, entries, report)), dtype=object)
    report.columns = {field: key for key, field in _AMEDAS_FIELDS.items() if field in table}
    return Source(
        name, table, lambda row: f"at {entries[row][0]}", None, report, kind=WEATHER, timezone=_JST
    )


def _amedas_rows(
    name: str, entries: list[tuple[str, Record]], report: ReadReport
) -> Iterator[Record]:
    times_in_name = re.findall(r"(?<!\d)\d{14}(?!\d)", name)
    stations_in_name = re.findall(r"(?<!\d)\d{5}(?!\d)", name)
    for key, entry in entries:
        is_station = len(key) == _STATION_NUMBER_DIGITS
        if not isinstance(entry, dict) or (is_station and not times_in_name):
            raise MeshcastError(
                f"{name} has no time for {key}. A file of all AMeDAS stations needs the name it "
                "came with, such as 20260401180000.json."
            )
        row: Record = {"time": times_in_name[-1], "station": key} if is_station else {"time": key}
        if "prefNumber" in entry:
            station = _integer_text(entry.get("observationNumber", "")).zfill(3)
            row["station"] = _integer_text(entry["prefNumber"]) + station
        elif stations_in_name:
            row.setdefault("station", stations_in_name[-1])
        for element, field in _AMEDAS_FIELDS.items():
            # Each element is a pair of a value and its quality flag.
            match entry.get(element):
                case [int() | float() | str() as value, flag] if (
                    _integer_text(flag) in _AMEDAS_TRUSTED_FLAGS
                ):
                    row[field] = value
                case [_, _]:
                    row[field] = None
                    report.drop(1, _UNTRUSTED_REASON)
        yield row


def _integer_text(number: object) -> str:
    return str(number).removesuffix(".0")
