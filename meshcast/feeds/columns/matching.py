"""Which column holds which field."""

from collections.abc import Sequence

import pandas as pd

from meshcast.errors import MeshcastError, listing
from meshcast.feeds.layouts.headers import header_key, named, unit_of
from meshcast.feeds.layouts.vendors import Layout, plain_layout, vendor_of
from meshcast.feeds.source import ReadOptions, Source, WrongKindError
from meshcast.feeds.times import scalars
from meshcast.feeds.values.numbers import mostly_numbers
from meshcast.feeds.values.texts import sample_texts
from meshcast.feeds.values.units import is_unit
from meshcast.workspace.schema import POS, WEATHER, WEATHER_VARIABLES, Kind


def fields_of(kind: Kind) -> list[str]:
    """The columns that a user may give."""
    names = [name for name in kind.names if name != "grain"]
    return [*names, "date"] if "time" in names else names


def layout_of(source: Source, kind: Kind) -> Layout:
    vendor = None if source.is_message else vendor_of(list(source.table.columns))
    if vendor and vendor.refusal:
        raise WrongKindError(f"{source.name} ({vendor.name}) {vendor.refusal}.")
    layout = vendor or plain_layout(kind)
    source.account.layout = source.account.layout or layout.name
    if (held := source.kind or layout.kind) is not kind:
        raise WrongKindError(
            f"{source.name} ({source.account.layout}) holds {held.name}, not {kind.name}. "
            f"Use `meshcast import {held.name}`."
        )
    return layout


def match_headers(source: Source, layout: Layout, options: ReadOptions) -> dict[str, str]:
    """By the user's word first, then by each field's own name, then by the layout's names."""
    kind, free = layout.kind, [header for header in source.table.columns if header]
    fields = fields_of(kind)
    if unknown := [name for name in options.columns if name not in fields]:
        raise MeshcastError(f"{kind.name} has no field {unknown[0]}; it has {', '.join(fields)}.")
    if options.site is not None and "site" not in fields and kind is not WEATHER:
        raise MeshcastError(f"--site does not apply to {kind.name}.")
    if source.is_message:
        return {name: name for name in fields if name in free}
    headers = {}
    for name, wanted in options.columns.items():
        if wanted:
            if not (found := named(free, wanted)):
                raise _no_column(source, wanted, "")
            headers[name] = _only(source, name, found)
    free = [header for header in free if header not in headers.values()]
    for own in (True, False):
        for name in fields if own else layout.columns:
            if name in headers or name in options.columns:
                continue
            names = [name] if own else layout.columns[name].split("|")
            if header := _best(source, kind, name, names, free, options):
                headers[name] = header
                free.remove(header)
    return headers


def lists_single_units(source: Source, headers: dict[str, str]) -> bool:
    """Receipts and items, and no column of numbers that could be an amount under another name."""
    if (
        source.is_message
        or {*POS.one_of, "price"} & set(headers)
        or {"receipt", "item"} - set(headers)
    ):
        return False
    unused = (
        c
        for h, c in source.table.items()
        if h and h not in headers.values() and not header_key(str(h)).endswith("id")
    )
    return not any(mostly_numbers(column) and any(sample_texts(column)) for column in unused)


def require(source: Source, kind: Kind, given: set[str]) -> None:
    """A table without a time or a measure is of another kind; one without a site needs a flag."""
    given = given | ({"time"} if "date" in given else set())
    measures = {*kind.one_of} if source.is_message else {*kind.one_of, "price"}
    if kind.one_of and not given & measures and "time" in given:
        flags = f"--column {kind.one_of[0]}=HEADER"
        if kind is not WEATHER:
            each = "item, site or hour" if kind is POS else "cell"
            flags += f", or a column for each {each} with --column {kind.one_of[0]}=FIRST..LAST"
        raise _no_column(source, " or ".join(kind.one_of), flags)
    for name in (column.name for column in kind.columns if column.required):
        if name not in given:
            if kind is POS and name == "site":
                error = _no_column(source, name, "--column site=HEADER, or give --site ID")
                raise MeshcastError(str(error))
            advice = ", or give --site ID for that site's position" * (
                kind is WEATHER and name != "time"
            )
            raise _no_column(source, name, f"--column {name}=HEADER{advice}")


def _best(
    source: Source, kind: Kind, field: str, names: list[str], free: list[str], options: ReadOptions
) -> str | None:
    """A header with a remark in brackets, such as "Sales (last year)", is the last resort."""
    plain, remarked = [], []
    for name in names:
        found = [h for h in named(free, name) if kind is WEATHER or "%" not in unit_of(h)]
        exact = [h for h in found if header_key(h) == header_key(name) or is_unit(unit_of(h))]
        if exact:
            plain.append(exact)
        elif found:
            remarked.append(found)
    candidates = plain + remarked
    if names == [field]:
        return _only(source, field, candidates[0]) if candidates else None
    if field == "site":  # of an id and a name, the one that the workspace knows
        candidates.sort(key=lambda found: not _names_known_sites(source, found[0], options))
    for found in candidates:
        if field in (*kind.one_of, "time", "date", "site") or len(found) == 1:
            header = _only(source, field, found)
            if (
                source.table.empty
                or field in WEATHER_VARIABLES
                or _fits(kind, field, source.table[header])
            ):
                return header
    return None


def _fits(kind: Kind, field: str, column: pd.Series) -> bool:
    """A usual name can mean something else: Customers may be names, and Day a weekday."""
    if any(known.name == field and known.type == "number" for known in kind.columns):
        return mostly_numbers(column) and (field != "sales" or any(sample_texts(column)))
    if field == "item" and header_key(str(column.name)) == "items":
        return not mostly_numbers(column)
    if field == "date":
        texts = [scalars.plain(text) for text in sample_texts(column)]
        return any(
            scalars.split_stamp(text)[0] or (text[:5].isdigit() and len(text) > 4) for text in texts
        )
    return field not in ("time", "site") or any(sample_texts(column))


def _names_known_sites(source: Source, header: str, options: ReadOptions) -> bool:
    column = source.table[header]
    return column.ndim == 1 and any(text in options.known.site_ids for text in sample_texts(column))


def _only(source: Source, field: str, found: Sequence[str]) -> str:
    if len(found) == 1:
        return found[0]
    if len(set(map(header_key, found))) == 1:
        raise MeshcastError(f"{source.name} has {len(found)} columns named {found[0]}.")
    raise MeshcastError(
        f"{source.name} has several columns that may be {field}: {listing(found)}. "
        f"Say which with --column {field}=HEADER."
    )


def _no_column(source: Source, name: str, flags: str) -> WrongKindError:
    found = listing((str(header)[:40] for header in source.table.columns if header), most=12)
    advice = f" Name it with {flags}." if flags and not source.is_message else ""
    return WrongKindError(f"{source.name} has no column {name}; it has {found or 'none'}.{advice}")
