"""The first step of an import: unpacks files, detects their formats and yields their tables."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import pandas as pd

from meshcast.feeds.columns import transposed
from meshcast.feeds.columns.saved_mappings import with_saved_mapping
from meshcast.feeds.files import json_files
from meshcast.feeds.files.archives import InputFile, files_in, unpacked
from meshcast.feeds.files.calendars import is_icalendar, read_icalendar
from meshcast.feeds.files.encodings import to_utf8
from meshcast.feeds.files.sniffing import format_of
from meshcast.feeds.files.table import Sheet, read_parquet, read_sheet, text_sheet, workbook_sheets
from meshcast.feeds.layouts.headers import header_key
from meshcast.feeds.source import ReadOptions, ReadReport, Source, WrongKindError
from meshcast.feeds.weather import jma, open_meteo
from meshcast.progress import Progress, quietly
from meshcast.workspace.schema import Kind
from meshcast.workspace.settings.imports import Imports

# DOCOMO delivers up to four files for each time. Variant 0 has the totals, and the others count
# the same people by age, sex or home. In order of name, the totals come first.
_DOCOMO_FILE = re.compile(r"mesh_pop_(?P<time>\d{12})_0000(?P<variant>[0-3])[^/]*$")


def read_files(
    paths: Sequence[Path],
    kind: Kind,
    options: ReadOptions,
    settings: Imports,
    progress: Progress = quietly,
) -> Iterator[Source | WrongKindError]:
    """Every table in the given files, folders and archives.

    When a file in a folder or archive holds something else, its error is yielded and not raised,
    so that the import can skip the file and say so.
    """
    docomo_totals: dict[str, ReadReport] = {}  # the report of each file of totals, by its time
    for packed in progress(files_in(paths, settings), "Reading"):
        for file in unpacked(packed, settings):
            docomo = _DOCOMO_FILE.search(file.name)
            if docomo and docomo["variant"] != "0" and docomo["time"] in docomo_totals:
                report = docomo_totals[docomo["time"]]
                report.drop(1, "files that count the same people by age, sex or home")
                continue
            try:
                file_options = with_saved_mapping(options, settings, kind, file.name)
                for source in read_file(file, kind, file_options, settings):
                    if docomo and docomo["variant"] == "0":
                        docomo_totals[docomo["time"]] = source.report
                    yield replace(source, skippable=source.skippable or file.optional)
            except WrongKindError as error:
                if not file.optional:
                    raise
                yield error


def read_file(
    file: InputFile, kind: Kind, options: ReadOptions, settings: Imports
) -> Iterator[Source]:
    """The tables of one unpacked file: one for each sheet of a workbook, and otherwise one."""
    wanted = _user_header_keys(options, settings)
    match format_of(file):
        case "parquet":
            yield read_parquet(file, settings)
        case "workbook":
            sheets = workbook_sheets(file, wanted)
            for sheet in sheets:
                yield replace(_read_sheet(sheet, file, options), skippable=len(sheets) > 1)
        case "text" if is_icalendar(file.content(64)):
            yield read_icalendar(file.name, file.content(), pd.Timestamp.now("UTC"))
        case "text":
            content, encoding = to_utf8(
                file.content(), file.name, options.encoding, options.hints.country
            )
            if json_files.is_json(content):
                yield _read_json(file, content, options)
            else:
                sheet = text_sheet(file.name, content, encoding, wanted)
                yield _read_sheet(sheet, file, options)
        case grid_format:
            # xarray is slow to import, and most imports never need it.
            gridded = import_module("meshcast.feeds.gridded")
            source = gridded.read_grid(file, grid_format, kind, options, settings)
            yield replace(source, is_grid=True)


def _user_header_keys(options: ReadOptions, settings: Imports) -> set[str]:
    """The headers named by --column or by any saved mapping. They help to find the header row."""
    headers = list(options.columns.values())
    for mapping in settings.mappings.values():
        headers += mapping.columns.values()
    return {header_key(header) for header in headers} - {""}


def _read_sheet(sheet: Sheet, file: InputFile, options: ReadOptions) -> Source:
    if (position := jma.obsdl_header_position(sheet)) is not None:
        return jma.read_obsdl(sheet, position)
    if open_meteo.is_open_meteo_csv(sheet):
        return open_meteo.read_csv(sheet, options, _downloaded_at(file))
    # With --column, the user has said how to read a table with dates across.
    if not options.columns and (position := transposed.days_row_position(sheet)) is not None:
        return transposed.read_transposed(sheet, position)
    return read_sheet(sheet)


def _read_json(file: InputFile, content: bytes, options: ReadOptions) -> Source:
    records = json_files.decode(file.name, content)
    if jma.is_amedas(records):
        return jma.read_amedas(file.name, records)
    if open_meteo.is_open_meteo_json(records):
        return open_meteo.read_json(file.name, records, options, _downloaded_at(file))
    return json_files.read_records(file.name, records, "JSON")


def _downloaded_at(file: InputFile) -> pd.Timestamp:
    """The file's modification time, but never in the future."""
    modified = pd.Timestamp(int(file.modified), unit="s", tz="UTC")
    return min(modified, pd.Timestamp.now("UTC"))
