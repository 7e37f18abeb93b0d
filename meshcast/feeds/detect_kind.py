"""Detects which kind of data a file holds, for files in the inbox whose kind is not given."""

from contextlib import suppress
from importlib import import_module
from pathlib import Path

from meshcast.errors import MeshcastError
from meshcast.feeds.columns.matching import match_headers, require_fields
from meshcast.feeds.columns.saved_mappings import applies_to
from meshcast.feeds.files.archives import InputFile, files_in, unpacked
from meshcast.feeds.files.korean_or_chinese import UnknownEncodingError
from meshcast.feeds.files.sniffing import format_of
from meshcast.feeds.layouts.detect import vendor_layout
from meshcast.feeds.layouts.plain import plain_layout
from meshcast.feeds.read_files import read_file
from meshcast.feeds.source import ReadOptions, Source, WrongKindError
from meshcast.feeds.times.row_times import with_joined_date
from meshcast.workspace.schema import KINDS, POPULATION, POS, WEATHER, Kind
from meshcast.workspace.settings.imports import Imports


def kind_of(path: Path, settings: Imports) -> Kind | None:
    """The kind of the first file under `path` that fits exactly one kind, or None."""
    for packed in files_in([path], settings):
        for file in unpacked(packed, settings):
            with suppress(WrongKindError):
                kinds = _possible_kinds(file, settings)
                if len(kinds) == 1:
                    return KINDS[kinds.pop()]
    return None


def _possible_kinds(file: InputFile, settings: Imports) -> set[str]:
    """By a saved mapping for the file's name, else by its format or vendor, else by its headers."""
    if kinds := _kinds_of_saved_mappings(file.name, None, settings):
        return kinds
    file_format = format_of(file)
    if file_format in ("grib", "netcdf"):
        gridded = import_module("meshcast.feeds.gridded")  # xarray is slow to import
        return {gridded.kind_in_grid(file, file_format).name}
    # The kind passed here matters only for grids, which were handled above.
    try:
        sources = list(read_file(file, POS, ReadOptions(), settings))
    except UnknownEncodingError as error:
        # No header is in the unknown encoding, so any of the choices shows the kind.
        sources = list(read_file(file, POS, ReadOptions(encoding=error.choices[0]), settings))
    for source in sources:
        headers = list(source.table.columns)
        if source.kind:
            return {source.kind.name}
        if vendor := vendor_layout(headers):
            return {vendor.kind.name}
        kinds |= _kinds_of_saved_mappings(file.name, headers, settings) or _kinds_by_columns(source)
    return kinds


def _kinds_of_saved_mappings(name: str, headers: list[str] | None, settings: Imports) -> set[str]:
    mappings = settings.mappings.values()
    return {mapping.kind for mapping in mappings if applies_to(mapping, name, headers)}


def _kinds_by_columns(source: Source) -> set[str]:
    kinds = {kind.name for kind in (POS, POPULATION, WEATHER) if _has_columns(source, kind)}
    # The export of a single shop often has no site column.
    if not kinds and _has_columns(source, POS, except_for="site"):
        return {POS.name}
    return kinds


def _has_columns(source: Source, kind: Kind, except_for: str = "") -> bool:
    """Whether the table has a column for every field that the kind requires."""
    try:
        source = with_joined_date(source, ReadOptions())
        given = {*match_headers(source, plain_layout(kind), ReadOptions()), except_for}
        if "station" in given:  # a station's position is looked up later
            given |= {"lat", "lon"}
        require_fields(source, kind, given)
    except MeshcastError:
        return False
    return True
