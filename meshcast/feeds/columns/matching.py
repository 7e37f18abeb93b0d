"""Matches a table's headers to canonical fields, and checks that the required ones are there."""

import re
from collections.abc import Sequence

import pandas as pd

from meshcast.errors import MeshcastError, listing
from meshcast.feeds.layouts.detect import vendor_layout
from meshcast.feeds.layouts.headers import header_key, named, unit_of
from meshcast.feeds.layouts.layout import Layout
from meshcast.feeds.layouts.plain import plain_layout
from meshcast.feeds.source import MissingSiteError, ReadOptions, Source, WrongKindError
from meshcast.feeds.times import date_formats
from meshcast.feeds.values.numbers import mostly_numbers
from meshcast.feeds.values.texts import sample_texts
from meshcast.feeds.values.units import is_unit
from meshcast.workspace.schema import POS, WEATHER, WEATHER_VARIABLES, Kind

_ID = re.compile("(?<!pa)id$")  # the end of a header such as "Order ID", but not of "Paid"


def fields_of(kind: Kind) -> list[str]:
    """The names of the fields that a user may supply for this kind."""
    names = kind.names_in_files
    return [*names, "date"] if "time" in names else names


def layout_of(source: Source, kind: Kind) -> Layout:
    """The table's vendor layout, or else the plain one. Refuses a table of another kind."""
    vendor = None if source.is_message else vendor_layout(list(source.table.columns))
    if vendor and vendor.refusal:
        raise WrongKindError(f"{source.name} ({vendor.name}) {vendor.refusal}.")
    layout = vendor or plain_layout(kind)
    source.report.layout = source.report.layout or layout.name
    actual = source.kind or layout.kind
    if actual is not kind:
        raise WrongKindError(
            f"{source.name} ({source.report.layout}) holds {actual.name}, not {kind.name}. "
            f"Use `meshcast import {actual.name}`."
        )
    return layout


def match_headers(source: Source, layout: Layout, options: ReadOptions) -> dict[str, str]:
    """The header of each field that the table has, as {field: header}.

    --column comes first. Each header is used for at most one field.
    """
    kind = layout.kind
    unmatched = [header for header in source.table.columns if header]
    fields = fields_of(kind)
    if unknown := [name for name in options.columns if name not in fields]:
        raise MeshcastError(f"{kind.name} has no field {unknown[0]}; it has {', '.join(fields)}.")
    if options.site is not None and "site" not in fields and kind is not WEATHER:
        raise MeshcastError(f"--site does not apply to {kind.name}.")
    if source.is_message:
        return {name: name for name in fields if name in unmatched}
    headers = _headers_from_flags(source, unmatched, options)
    unmatched = [header for header in unmatched if header not in headers.values()]
    for field, names in _names_in_order(layout, fields, unmatched):
        if field in headers or field in options.columns:
            continue
        if header := _best_header(source, kind, field, names, unmatched, options):
            headers[field] = header
            unmatched.remove(header)
    if "sales" in options.columns and not layout.signature:
        headers.pop("corrected", None)  # the user has said which amount counts
    return headers


def _names_in_order(
    layout: Layout, fields: list[str], present: list[str]
) -> list[tuple[str, list[str]]]:
    """Each field with the names to try for it. A field that comes earlier has the first choice.

    In a plain table the canonical names come first. A vendor may mean something else by them, so
    there they come last, and must match exactly.
    """
    # Other programs' sales channels, such as "dine-in", are parts of the till's total.
    is_own_export = "sales_channel" in present
    canonical = [(field, [field]) for field in fields if field != "sales_channel" or is_own_export]
    declared = [(field, names.split("|")) for field, names in layout.columns.items()]
    if not layout.signature:
        return canonical + declared
    keys = set(map(header_key, present))
    return declared + [entry for entry in canonical if header_key(entry[0]) in keys]


def _headers_from_flags(source: Source, present: list[str], options: ReadOptions) -> dict[str, str]:
    headers = {}
    for field, wanted in options.columns.items():
        if not wanted:  # `--column FIELD=` leaves the field out
            continue
        matches = named(present, wanted)
        if not matches:
            raise _missing_column_error(source, wanted, "")
        headers[field] = _single_match(source, field, matches)
    return headers


def lists_single_units(source: Source, headers: dict[str, str]) -> bool:
    """Whether each row is one unit sold: it has a receipt and an item, but no amount.

    An unmatched column of numbers, other than ids, could be an amount under an unknown header.
    The answer is then no, so that the user is asked to name it.
    """
    has_amount = any(field in headers for field in (*POS.one_of, "price"))
    if source.is_message or has_amount or "receipt" not in headers or "item" not in headers:
        return False
    unmatched = (
        column
        for header, column in source.table.items()
        if header and header not in headers.values() and not _ID.search(header_key(str(header)))
    )
    return not any(mostly_numbers(column) and any(sample_texts(column)) for column in unmatched)


def require_fields(source: Source, kind: Kind, given: set[str]) -> None:
    """Raise unless the `given` fields include all that the kind requires.

    Most missing fields raise `WrongKindError`, so the table is skipped if it is one of many. Sales
    without a site are the right kind and only need a flag, so that error always stops the import.
    """
    if "date" in given:
        given = given | {"time"}
    measures = {*kind.one_of} if source.is_message else {*kind.one_of, "price"}
    if kind.one_of and not given & measures and "time" in given:
        flags = f"--column {kind.one_of[0]}=HEADER"
        if kind is not WEATHER:
            each = "item, site or hour" if kind is POS else "cell"
            flags += f", or a column for each {each} with --column {kind.one_of[0]}=FIRST..LAST"
        raise _missing_column_error(source, " or ".join(kind.one_of), flags)
    for column in kind.columns:
        name = column.name
        if not column.required or name in given:
            continue
        if kind is POS and name == "site":
            error = _missing_column_error(source, name, "--column site=HEADER, or give --site ID")
            raise MissingSiteError(str(error))
        flags = f"--column {name}=HEADER"
        if kind is WEATHER and name != "time":
            flags += ", or give --site ID for that site's position"
        raise _missing_column_error(source, name, flags)


def _best_header(
    source: Source,
    kind: Kind,
    field: str,
    names: list[str],
    unmatched: list[str],
    options: ReadOptions,
) -> str | None:
    """The best of the `unmatched` headers for a field that may have any of `names`."""
    candidates = _candidates(kind, names, unmatched)
    if names == [field]:  # the canonical name is trusted, whatever the values are
        return _single_match(source, field, candidates[0]) if candidates else None
    if field == "site":  # if there is both an id and a name, prefer the one the workspace knows
        candidates.sort(key=lambda matches: not _holds_known_sites(source, matches[0], options))
    # An ambiguous match is an error for an essential field, and is skipped for any other.
    is_essential = field in (*kind.one_of, "time", "date", "site")
    for matches in candidates:
        if len(matches) > 1 and not is_essential:
            continue
        header = _single_match(source, field, matches)
        if (
            source.table.empty
            or field in WEATHER_VARIABLES
            or _values_fit(kind, field, source.table[header])
        ):
            return header
    return None


def _candidates(kind: Kind, names: list[str], headers: list[str]) -> list[list[str]]:
    """For each name that matches any headers, those headers. The best come first.

    Headers whose brackets hold a remark and not a unit, such as "Sales (last year)", come last.
    Percentages, such as "Sales (%)", match only in weather.
    """
    exact_matches = []
    remarked_matches = []
    for name in names:
        matches = named(headers, name)
        if kind is not WEATHER:
            matches = [header for header in matches if "%" not in unit_of(header)]
        exact = [
            header
            for header in matches
            if header_key(header) == header_key(name) or is_unit(unit_of(header))
        ]
        if exact:
            exact_matches.append(exact)
        elif matches:
            remarked_matches.append(matches)
    return exact_matches + remarked_matches


def _values_fit(kind: Kind, field: str, values: pd.Series) -> bool:
    """Whether the values suit the field. "Customers" may hold names, and "Day" weekdays."""
    is_number = any(column.name == field and column.type == "number" for column in kind.columns)
    if is_number or field in ("corrected", "dew_point"):
        return mostly_numbers(values) and (field != "sales" or any(sample_texts(values)))
    if field == "item" and header_key(str(values.name)) == "items":
        return not mostly_numbers(values)  # with numbers, "Items" is a quantity
    if field == "date":
        return any(
            _looks_like_date(date_formats.normalise_text(text)) for text in sample_texts(values)
        )
    if field in ("time", "site"):
        return any(sample_texts(values))
    return True


def _looks_like_date(text: str) -> bool:
    """A written date, or five digits or more, as in 20260401 or an Excel serial."""
    return bool(date_formats.split_date_and_time(text)[0]) or (
        len(text) >= 5 and text[:5].isdigit()
    )


def _holds_known_sites(source: Source, header: str, options: ReadOptions) -> bool:
    column = source.table[header]
    return column.ndim == 1 and any(text in options.hints.site_ids for text in sample_texts(column))


def _single_match(source: Source, field: str, found: Sequence[str]) -> str:
    """The only header in `found`. Several are an error."""
    if len(found) == 1:
        return found[0]
    if len(set(map(header_key, found))) == 1:
        raise MeshcastError(f"{source.name} has {len(found)} columns named {found[0]}.")
    raise MeshcastError(
        f"{source.name} has several columns that may be {field}: {listing(found)}. "
        f"Say which with --column {field}=HEADER."
    )


def _missing_column_error(source: Source, name: str, flags: str) -> WrongKindError:
    found = listing((str(header)[:40] for header in source.table.columns if header), most=12)
    advice = f" Name it with {flags}." if flags and not source.is_message else ""
    return WrongKindError(f"{source.name} has no column {name}; it has {found or 'none'}.{advice}")
