"""Converts an unparsed table into typed rows in canonical columns."""

from dataclasses import replace
from typing import get_args

import numpy as np
import pandas as pd

from meshcast.errors import MeshcastError, listing
from meshcast.feeds.cleaning.fill_down import fill_down
from meshcast.feeds.cleaning.non_data_rows import without_non_data_rows
from meshcast.feeds.cleaning.parsed import Parsed
from meshcast.feeds.cleaning.row_flags import flagged_rows
from meshcast.feeds.columns.matching import (
    layout_of,
    lists_single_units,
    match_headers,
    require_fields,
)
from meshcast.feeds.columns.unmatched import find_money, find_time_of_day
from meshcast.feeds.columns.wide import unpivot_wide_table
from meshcast.feeds.layouts.headers import header_key
from meshcast.feeds.layouts.layout import Layout
from meshcast.feeds.source import ReadOptions, Source
from meshcast.feeds.times.row_times import row_times, with_joined_date
from meshcast.feeds.times.timezones import Times, parse_times
from meshcast.feeds.values.amounts import parse_amounts
from meshcast.feeds.values.numbers import parse_numbers
from meshcast.feeds.values.texts import is_blank, parse_texts
from meshcast.feeds.weather.assumptions import check_assumed_units, check_assumed_zone, units_of
from meshcast.feeds.weather.codes import without_codes
from meshcast.feeds.weather.stations import with_positions
from meshcast.workspace.schema import POS, WEATHER, WEATHER_VARIABLES, Column, Kind
from meshcast.workspace.settings.imports import AmountMeaning

_ID_FIELDS = ("site", "cell", "receipt")
# Some layouts have these amounts. They help to work out `sales`, and are not stored.
_EXTRA_AMOUNTS = tuple(
    Column(name, "number")
    for name in ("line_amount", "partial_refund", "corrected", "tax", "tip", "refunded")
)


def parse(source: Source, kind: Kind, timezone: str, options: ReadOptions) -> Parsed:
    """Match the columns and convert their values, or raise at the first bad one.

    Times without an offset are in `timezone`. The rules that compare rows with each other come
    afterwards, in `cleaning.validation.apply_rules`.
    """
    _check_options(kind, options)
    if source.is_grid:  # its reader has converted the units
        options = replace(options, units={})
    layout = layout_of(source, kind)
    source, headers = _match_columns(source, layout, options)
    if not source.is_message:
        source = _data_rows(source, headers, layout, options)
    if kind is WEATHER and not source.is_message:
        source = without_codes(source, headers, layout)
        if _needs_positions(kind, headers, options):
            source = with_positions(source, headers, options)
    columns = [column for column in (*kind.columns, *_EXTRA_AMOUNTS) if column.name in headers]
    # The unit of a weather variable may depend on the place and season, so these come last.
    variables = [column for column in columns if column.name in WEATHER_VARIABLES]
    others = [column for column in columns if column not in variables]
    rows = _parse_texts_and_numbers(source, headers, others, options, {})
    if "site" in kind.names:
        rows["site"] = _site_column(source, headers, rows, kind, options)
    if channel := _channel_of(source, layout, options):
        rows["sales_channel"] = source.report.columns["sales_channel"] = channel
    times = None
    if "time" in kind.names:
        if "issued" in headers:
            rows["issued"] = parse_times(source, headers["issued"], timezone, options).utc
        times = row_times(source, headers, layout, rows, timezone, options)
        rows["time"] = times.utc
    if variables:
        units = {} if source.is_message else units_of(source, headers, layout, rows, options)
        rows = rows.assign(**_parse_texts_and_numbers(source, headers, variables, options, units))
    extras = {column.name: rows[column.name] for column in _EXTRA_AMOUNTS if column.name in rows}
    parsed = Parsed(source, layout, headers, _conformed(kind, rows), times, extras, options.amount)
    for column in kind.columns:
        if column.required and (empty := parsed.rows[column.name].isna()).any():
            raise parsed.error_at(empty, column.name, "is not allowed here")
    if kind is WEATHER and not source.is_message:
        check_assumed_units(source, headers, parsed.rows)
        if times and times.assumed_zone:
            check_assumed_zone(source, parsed.rows, times.assumed_zone, timezone)
    _report_columns(source, headers, kind, times)
    return parsed


def _check_options(kind: Kind, options: ReadOptions) -> None:
    """Refuse a flag that would have no effect on this kind of data."""
    for flag, value, own_kind in (
        ("--unit", options.units, WEATHER),
        ("--amount", options.amount, POS),
        ("--channel", options.channel, POS),
    ):
        if value and kind is not own_kind:
            raise MeshcastError(f"{flag} does not apply to {kind.name}.")
    if options.amount not in (None, *get_args(AmountMeaning)):
        raise MeshcastError(
            f'"{options.amount}" is not what an amount means; use unit, line or order.'
        )


def _channel_of(source: Source, layout: Layout, options: ReadOptions) -> str | None:
    """The sales channel of every row: the user's, or else a delivery service's own."""
    if options.channel or not layout.channel or "sales_channel" in options.columns:
        return options.channel
    source.report.remarks.append(
        "These orders add to the till's sales. If the till records them too, leave this file out."
    )
    return layout.channel


def _match_columns(
    source: Source, layout: Layout, options: ReadOptions
) -> tuple[Source, dict[str, str]]:
    """The source with one column for each field, and the header of each field."""
    kind = layout.kind
    if kind.period and not source.is_message:
        source, options = unpivot_wide_table(with_joined_date(source, options), kind, options)
    headers = match_headers(source, layout, options)
    is_unknown_till = kind is POS and not layout.signature and not source.is_message
    if is_unknown_till and {"date", "time"} & set(headers):
        find_money(source, headers, options)
    if kind is POS and lists_single_units(source, headers):
        headers["quantity"] = "one for each line"
        source = replace(source, table=source.table.assign(**{headers["quantity"]: 1}))
    available = set(headers)
    if options.site:
        available.add("site")
    if _needs_positions(kind, headers, options):
        available |= {"lat", "lon"}
    require_fields(source, kind, available)
    if is_unknown_till:
        find_time_of_day(source, headers, options)
    return source, headers


def _needs_positions(kind: Kind, headers: dict[str, str], options: ReadOptions) -> bool:
    """Whether this is weather that takes its position from a station or a site."""
    return kind is WEATHER and "lat" not in headers and bool(options.site or "station" in headers)


def _data_rows(
    source: Source, headers: dict[str, str], layout: Layout, options: ReadOptions
) -> Source:
    """The source without the rows that are not data, and with its blanks filled down."""
    kind = layout.kind
    source = without_non_data_rows(source, headers, kind)
    for rule in layout.skipped:
        source = source.without(flagged_rows(source, [rule]), rule.description)
    if kind.period:
        source = _without_unlabelled_total(source, headers, kind, options)
    return fill_down(source, headers) if kind is POS else source


def _without_unlabelled_total(
    source: Source, headers: dict[str, str], kind: Kind, options: ReadOptions
) -> Source:
    """Drop the last row if it has no time and its amount is the sum of the others."""
    time_headers = [headers[name] for name in ("date", "time") if name in headers]
    measure_headers = [headers[name] for name in kind.one_of if name in headers]
    if len(source.table) < 2 or not measure_headers:
        return source
    last_row = source.table.iloc[-1:]
    if not all(is_blank(last_row[header]).all() for header in time_headers):
        return source
    amounts = parse_numbers(source, measure_headers[0], options, small=False)
    is_total = np.zeros(len(amounts), bool)
    is_total[-1] = np.isclose(np.nansum(amounts[:-1]), amounts[-1])
    return source.without(is_total, "total rows")


def _parse_texts_and_numbers(
    source: Source,
    headers: dict[str, str],
    columns: list[Column],
    options: ReadOptions,
    default_units: dict[str, str],
) -> pd.DataFrame:
    """The `columns`, other than times, under their canonical names."""
    amount_headers = [headers[column.name] for column in columns if column.type == "number"]
    values = {}
    for column in columns:
        header = headers[column.name]
        if column.type == "number":
            unit = default_units.get(column.name, "")
            values[column.name] = parse_amounts(
                source, header, column, options, amount_headers, unit
            )
        elif column.type == "text":
            values[column.name] = parse_texts(
                source,
                header,
                is_id=column.name in _ID_FIELDS,
                # `cleaning.receipts` tells receipts with shortened ids apart by their time.
                allow_shortened=column.name == "receipt" and not source.is_message,
                as_category=column.dtype == "category",
            )
    return pd.DataFrame(values, source.table.index, copy=False)


def _site_column(
    source: Source, headers: dict[str, str], rows: pd.DataFrame, kind: Kind, options: ReadOptions
) -> "pd.Series | str":
    """Each row's site id, or the one id that --site gives to all rows."""
    sites = rows["site"].dropna().unique().tolist() if "site" in rows else []
    if options.site is not None:
        # A till's own name for its only shop is replaced by the user's id. A column that is
        # headed "site" holds ids already, so it must agree.
        may_replace = len(sites) == 1 and header_key(headers["site"]) != "site"
        if set(sites) - {options.site} and not may_replace:
            cause = f"is not the --site {options.site}"
            if len(sites) > 1:
                cause += "; the file has several sites, so leave the flag out"
            other_site = rows["site"].notna() & (rows["site"] != options.site)
            raise source.error_at(other_site, headers["site"], cause)
        source.report.columns["site"] = f"--site {options.site}"
        return options.site
    id_by_alias = options.hints.site_ids if kind is POS else {}
    ids = {site: id_by_alias.get(site) or id_by_alias.get(site.lstrip("0"), site) for site in sites}
    # If the file has both an alias and the id that it stands for, they are two sites.
    renames = {site: site_id for site, site_id in ids.items() if site_id not in ids}
    if not renames:
        return rows["site"]
    pairs = listing(f"{site} as {site_id}" for site, site_id in renames.items())
    source.report.remarks.append(f"Sites known by another id were stored under it: {pairs}.")
    return rows["site"].replace(renames)


def _conformed(kind: Kind, rows: pd.DataFrame) -> pd.DataFrame:
    """Like `kind.conform`, but without its copy if every column is there in the right type."""
    conforms = all(
        column.name in rows and rows[column.name].dtype == column.dtype for column in kind.columns
    )
    return rows[kind.names] if conforms else kind.conform(rows)


def _report_columns(
    source: Source, headers: dict[str, str], kind: Kind, times: Times | None
) -> None:
    """Record where each field came from, in canonical order, and which columns were not used."""
    report = source.report
    fields = ("date", *kind.names)
    used = {name: headers[name] for name in fields if name in headers}
    if "date" not in used and times and times.daily is not None and times.daily.all():
        used["date"] = used.pop("time")
    origins = used | report.columns
    report.columns = {name: origins[name] for name in fields if name in origins}
    report.unused += [
        header for header in source.table.columns if header and header not in headers.values()
    ]
