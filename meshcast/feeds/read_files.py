"""From files of any format, told by their content, to tables."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import pandas as pd

from meshcast.feeds.columns.saved_mappings import with_saved
from meshcast.feeds.files import json_files
from meshcast.feeds.files.archives import InputFile, files_in, unpacked
from meshcast.feeds.files.encodings import to_utf8
from meshcast.feeds.files.sniffing import format_of
from meshcast.feeds.files.table import Sheet, read_parquet, read_sheet, text_sheet, workbook_sheets
from meshcast.feeds.layouts.headers import header_key
from meshcast.feeds.source import ReadOptions, ReadReport, Source, WrongKindError
from meshcast.feeds.weather import jma, open_meteo
from meshcast.progress import Progress, quietly
from meshcast.workspace.schema import Kind
from meshcast.workspace.settings.imports import Imports

_DOCOMO_FILE = re.compile(r"mesh_pop_(?P<time>\d{12})_0000(?P<variant>[0-3])[^/]*$")


def read_files(
    paths: Sequence[Path],
    kind: Kind,
    options: ReadOptions,
    settings: Imports,
    progress: Progress = quietly,
) -> Iterator[Source | WrongKindError]:
    """An error stands for a file in a folder or archive that holds something else."""
    totals: dict[str, ReadReport] = {}  # of DOCOMO's files, by their time
    for file in progress(files_in(paths, settings), "Reading"):
        for member in unpacked(file, settings):
            docomo = _DOCOMO_FILE.search(member.name)
            if docomo and docomo["variant"] != "0" and docomo["time"] in totals:
                totals[docomo["time"]].drop(
                    1, "files that count the same people by age, sex or home"
                )
                continue
            try:
                chosen = with_saved(options, settings, kind, member.name)
                for source in read_member(member, kind, chosen, settings):
                    if docomo and docomo["variant"] == "0":
                        totals[docomo["time"]] = source.account
                    yield replace(source, optional=source.optional or member.optional)
            except WrongKindError as error:
                if not member.optional:
                    raise
                yield error


def read_member(
    member: InputFile, kind: Kind, options: ReadOptions, settings: Imports
) -> Iterator[Source]:
    saved = [h for mapping in settings.mappings.values() for h in mapping.columns.values()]
    wanted = {header_key(header) for header in (*options.columns.values(), *saved)} - {""}
    match format_of(member):
        case "parquet":
            yield read_parquet(member, settings)
        case "workbook":
            sheets = workbook_sheets(member, wanted)
            for sheet in sheets:
                yield replace(_read_sheet(sheet, member, options), optional=len(sheets) > 1)
        case "text":
            content, encoding = to_utf8(member.content(), member.name, options.encoding)
            if json_files.is_json(content):
                yield _read_json(member, content, options)
            else:
                yield _read_sheet(
                    text_sheet(member.name, content, encoding, wanted), member, options
                )
        case grid:
            # xarray is slow to import, and most imports never need it.
            gridded = import_module("meshcast.feeds.gridded")
            yield replace(gridded.read_grid(member, grid, kind, options, settings), is_grid=True)


def _read_sheet(sheet: Sheet, member: InputFile, options: ReadOptions) -> Source:
    if (position := jma.obsdl_header(sheet)) is not None:
        return jma.read_obsdl(sheet, position)
    if open_meteo.is_open_meteo_csv(sheet):
        return open_meteo.read_csv(sheet, options, _saved_at(member))
    return read_sheet(sheet)


def _read_json(member: InputFile, content: bytes, options: ReadOptions) -> Source:
    records = json_files.decode(member.name, content)
    if jma.is_amedas(records):
        return jma.read_amedas(member.name, records)
    if open_meteo.is_open_meteo_json(records):
        return open_meteo.read_json(member.name, records, options, _saved_at(member))
    return json_files.read_records(member.name, records, "JSON")


def _saved_at(member: InputFile) -> pd.Timestamp:
    return min(pd.Timestamp(int(member.modified), unit="s", tz="UTC"), pd.Timestamp.now("UTC"))
