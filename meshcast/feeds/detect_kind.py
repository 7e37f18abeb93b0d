"""Which kind of data a file holds, for files that come without a word."""

from contextlib import suppress
from importlib import import_module
from pathlib import Path

from meshcast.errors import MeshcastError
from meshcast.feeds.columns.matching import match_headers, require
from meshcast.feeds.columns.saved_mappings import fits
from meshcast.feeds.files.archives import InputFile, files_in, unpacked
from meshcast.feeds.files.sniffing import format_of
from meshcast.feeds.layouts.vendors import plain_layout, vendor_of
from meshcast.feeds.read_files import read_member
from meshcast.feeds.source import ReadOptions, Source, WrongKindError
from meshcast.feeds.times.row_times import with_joined_date
from meshcast.workspace.schema import KINDS, POPULATION, POS, WEATHER, Kind
from meshcast.workspace.settings.imports import Imports


def kind_of(path: Path, settings: Imports) -> Kind | None:
    """That of the first table that fits just one kind."""
    for file in files_in([path], settings):
        for member in unpacked(file, settings):
            with suppress(WrongKindError):
                if len(kinds := _kinds(member, settings)) == 1:
                    return KINDS[kinds.pop()]
    return None


def _kinds(member: InputFile, settings: Imports) -> set[str]:
    saved = settings.mappings.values()
    if by_name := {mapping.kind for mapping in saved if fits(mapping, member.name, None)}:
        return set(by_name)
    if (form := format_of(member)) in ("grib", "netcdf"):
        return {import_module("meshcast.feeds.gridded").kind_in_grid(member, form).name}
    kinds: set[str] = set()
    for source in read_member(member, POS, ReadOptions(), settings):
        headers = list(source.table.columns)
        vendor = vendor_of(headers)
        if stated := source.kind or (vendor and vendor.kind):
            return {stated.name}
        kinds |= (
            {mapping.kind for mapping in saved if fits(mapping, member.name, headers)}
            or {kind.name for kind in (POS, POPULATION, WEATHER) if _has_columns(source, kind)}
            or ({POS.name} if _has_columns(source, POS, but_for="site") else set())
        )
    return kinds


def _has_columns(source: Source, kind: Kind, but_for: str = "") -> bool:
    try:
        source = with_joined_date(source, ReadOptions())
        given = {*match_headers(source, plain_layout(kind), ReadOptions()), but_for}
        require(source, kind, given | ({"lat", "lon"} if "station" in given else set()))
    except MeshcastError:
        return False
    return True
