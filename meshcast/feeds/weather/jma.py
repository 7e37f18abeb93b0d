"""The Japan Meteorological Agency's observations: obsdl CSV and AMeDAS JSON."""

import re
import unicodedata
from collections.abc import Iterator
from itertools import chain, takewhile

import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.feeds.files.json_files import Record
from meshcast.feeds.files.table import Sheet
from meshcast.feeds.layouts.headers import header_key, stem
from meshcast.feeds.source import ReadReport, Source, WrongKindError
from meshcast.workspace.schema import WEATHER

_JST = "Asia/Tokyo"
_STAMP_HEADERS = ("年月日時", "年月日", "年月", "年", "月", "日", "時")
_ELEMENTS = ("気温", "相対湿度", "雲量", "降水量", "風速")
_TRUSTED = ("8", "5")  # normal, and nearly complete
_DISTRUSTED = "values that JMA marks as insufficient, doubtful or missing"
_AMEDAS = {
    "temp": "temperature",
    "humidity": "humidity",
    "precipitation1h": "precipitation",
    "wind": "wind",
}
_AMEDAS_TRUSTED = ("0", "1")


def obsdl_header(sheet: Sheet) -> int | None:
    """The position of the row of elements, which has a row of stations above it."""
    for position, (_, row) in enumerate(sheet.head[1:6], 1):
        above = [cell.strip() for cell in sheet.head[position - 1][1]]
        if row[0].strip() in _STAMP_HEADERS and not above[0] and any(above):
            marks = {cell.strip()[:6] for _, other in sheet.head[:8] for cell in other}
            if marks & {"ダウンロード", "品質情報", "均質番号"}:
                return position
    return None


def read_obsdl(sheet: Sheet, position: int) -> Source:
    """Stations side by side become rows, and each value is judged by its own quality flag."""
    name, account = sheet.text.name, ReadReport(sheet.form, "JMA obsdl")
    records = [record for record in sheet.text.records() if "".join(record[1]).strip("` ")]
    start = next(n for n, (line, _) in enumerate(records) if line == sheet.head[position][0])
    width = len(records[start][1])
    rows = [
        [cell.strip() for cell in row[:width]] + [""] * (width - len(row)) for _, row in records
    ]
    stations, elements = rows[start - 1], rows[start]
    labels = list(takewhile(lambda row: not row[0], rows[start + 1 :]))
    body = pd.DataFrame(rows[start + 1 + len(labels) :], columns=range(width), dtype="str")
    stamps = {text: body[n] for n, text in enumerate(elements) if text in _STAMP_HEADERS}
    if not {"年月日時", "時"} & set(stamps):
        raise WrongKindError(
            f"{name} (JMA obsdl) holds daily or monthly values, and meshcast needs hourly weather. "
            "Download it again with 時別値."
        )
    roles = [header_key("".join(row[n] for row in labels)) for n in range(width)]
    tables: dict[str, dict[str, pd.Series]] = {}
    for n, (station, element) in enumerate(zip(stations, elements, strict=True)):
        if roles[n] or element in stamps:
            continue
        if stem(element) not in _ELEMENTS:
            account.unused += [element] * (element not in ("", *account.unused))
            continue
        group = [m for m in range(width) if (stations[m], elements[m]) == (station, element)]
        flags = next((body[m] for m in group if roles[m] == "品質情報"), None)
        tables.setdefault(station, {})[element] = _trusted(body[n], flags, account)
    if not tables:
        raise WrongKindError(f"{name} (JMA obsdl) has none of {', '.join(_ELEMENTS)}.")
    table = pd.concat(
        [
            pd.DataFrame(stamps | values).assign(station=station)
            for station, values in tables.items()
        ],
        ignore_index=True,
    )
    lines = [line for line, _ in records[len(records) - len(body) :]]
    return Source(
        name,
        table,
        lambda record: f"line {lines[record % len(lines)]}",
        sheet.text.separator,
        account,
        kind=WEATHER,
        timezone=_JST,
    )


def _trusted(values: pd.Series, flags: pd.Series | None, account: ReadReport) -> pd.Series:
    """Without columns of flags, signs beside the value say the same."""
    plain = values.map(lambda text: unicodedata.normalize("NFKC", text)).astype("str")
    doubtful = plain.str.contains(r"[\]#×]|///")
    if flags is not None:
        doubtful |= ~flags.str.replace(r"[.,]0$", "", regex=True).isin(_TRUSTED)
    account.drop(doubtful.sum(), _DISTRUSTED)
    # -- is none at all. Cloud of 0+ is a trace, and 10- has gaps.
    plain = plain.str.replace(r"^--", "0", regex=True).str.replace(r"[ )+-]+$", "", regex=True)
    return plain.mask(doubtful, "")


def is_amedas(records: list[Record]) -> bool:
    first = records[0]
    return bool(first) and all(
        re.fullmatch(r"\d{14}|\d{5}", key) and isinstance(value, dict)
        for key, value in first.items()
    )


def read_amedas(name: str, records: list[Record]) -> Source:
    """One station at many times, or all stations at the time in the file's name."""
    account = ReadReport("JSON", "AMeDAS")
    entries = list(chain.from_iterable(record.items() for record in records))
    table = pd.DataFrame(list(_amedas_rows(name, entries, account)), dtype=object)
    account.columns = {header: key for key, header in _AMEDAS.items() if header in table}
    return Source(
        name, table, lambda row: f"at {entries[row][0]}", None, account, kind=WEATHER, timezone=_JST
    )


def _amedas_rows(
    name: str, entries: list[tuple[str, Record]], account: ReadReport
) -> Iterator[Record]:
    in_name = re.findall(r"(?<!\d)\d{14}(?!\d)", name)
    number = re.findall(r"(?<!\d)\d{5}(?!\d)", name)
    for key, entry in entries:
        if not isinstance(entry, dict) or (len(key) == 5 and not in_name):
            raise MeshcastError(
                f"{name} has no time for {key}. A file of all AMeDAS stations needs the name it "
                "came with, such as 20260401180000.json."
            )
        row: Record = {"time": in_name[-1], "station": key} if len(key) == 5 else {"time": key}
        if "prefNumber" in entry:
            station = _whole(entry.get("observationNumber", "")).zfill(3)
            row["station"] = _whole(entry["prefNumber"]) + station
        elif number:
            row.setdefault("station", number[-1])
        for element, header in _AMEDAS.items():
            match entry.get(element):
                case [int() | float() | str() as value, flag] if _whole(flag) in _AMEDAS_TRUSTED:
                    row[header] = value
                case [_, _]:
                    row[header] = None
                    account.drop(1, _DISTRUSTED)
        yield row


def _whole(number: object) -> str:
    return str(number).removesuffix(".0")
