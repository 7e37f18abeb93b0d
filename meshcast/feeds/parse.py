"""From a table as it came to checked rows in canonical columns."""

from dataclasses import replace

import numpy as np
import pandas as pd

from meshcast.errors import listing
from meshcast.feeds.cleaning.fill_down import with_dittos_filled
from meshcast.feeds.cleaning.non_data_rows import without_filler
from meshcast.feeds.cleaning.parsed import Parsed
from meshcast.feeds.cleaning.row_flags import marked
from meshcast.feeds.columns.matching import (
    fields_of,
    layout_of,
    lists_single_units,
    match_headers,
    require,
)
from meshcast.feeds.columns.wide import lengthened
from meshcast.feeds.layouts.headers import header_key
from meshcast.feeds.layouts.vendors import Layout
from meshcast.feeds.source import MESSAGE, ReadOptions, Source
from meshcast.feeds.times.row_times import row_times, with_joined_date
from meshcast.feeds.times.timezones import parse_times
from meshcast.feeds.values.amounts import parse_amounts
from meshcast.feeds.values.numbers import parse_numbers
from meshcast.feeds.values.texts import is_blank, parse_texts
from meshcast.feeds.weather.stations import with_positions
from meshcast.workspace.schema import POS, WEATHER, Column, Kind

__all__ = ["MESSAGE", "Parsed", "fields_of", "parse"]

_IDS = ("site", "cell", "receipt")
_EXTRA_AMOUNTS = (Column("line_amount", "number"), Column("partial_refund", "number"))


def parse(source: Source, kind: Kind, timezone: str, options: ReadOptions) -> Parsed:
    layout = layout_of(source, kind)
    source, headers = _data_rows(source, layout, options)
    columns = [column for column in (*kind.columns, *_EXTRA_AMOUNTS) if column.name in headers]
    amounts = [headers[column.name] for column in columns if column.type == "number"]
    values = {
        column.name: parse_texts(
            source,
            headers[column.name],
            is_id=column.name in _IDS,
            may_be_lost=column.name == "receipt" and not source.is_message,  # see `receipts`
            as_category=column.dtype == "category",
        )
        if column.type == "text"
        else parse_amounts(source, headers[column.name], column, options, amounts)
        for column in columns
        if column.type != "time"
    }
    rows = pd.DataFrame(values, source.table.index, copy=False)
    if "site" in kind.names:
        rows["site"] = _sites(source, headers, rows, kind, options)
    times = None
    if "time" in kind.names:
        if "issued" in headers:
            rows["issued"] = parse_times(source, headers["issued"], timezone, options).utc
        times = row_times(source, headers, layout, rows, timezone, options)
        rows["time"] = times.utc
    extras = {column.name: rows[column.name] for column in _EXTRA_AMOUNTS if column.name in rows}
    parsed = Parsed(source, layout, headers, _conformed(kind, rows), times, extras)
    for column in kind.columns:
        if column.required and (empty := parsed.rows[column.name].isna()).any():
            raise parsed.error_at(empty, column.name, "is not allowed here")
    account = source.account
    used = {name: headers[name] for name in ("date", *kind.names) if name in headers}
    if "date" not in used and times and times.daily is not None and times.daily.all():
        used = {"date": used.pop("time")} | used
    named = used | account.columns
    account.columns = {name: named[name] for name in ("date", *kind.names) if name in named}
    account.unused += [h for h in source.table.columns if h and h not in headers.values()]
    return parsed


def _conformed(kind: Kind, rows: pd.DataFrame) -> pd.DataFrame:
    """`conform` copies every column, which a table that has them all in their types can skip."""
    ready = all(c.name in rows and rows[c.name].dtype == c.dtype for c in kind.columns)
    return rows[kind.names] if ready else kind.conform(rows)


def _data_rows(
    source: Source, layout: Layout, options: ReadOptions
) -> tuple[Source, dict[str, str]]:
    """The source without the rows that are not data, and the header of each field."""
    kind = layout.kind
    if kind.period and not source.is_message:
        source, options = lengthened(with_joined_date(source, options), kind, options)
    headers = match_headers(source, layout, options)
    if kind is POS and lists_single_units(source, headers):
        headers["quantity"] = "one for each line"
        source = replace(source, table=source.table.assign(**{headers["quantity"]: 1}))
    placed = kind is WEATHER and "lat" not in headers and (options.site or "station" in headers)
    require(
        source, kind, {*headers, *["site"] * bool(options.site), *["lat", "lon"] * bool(placed)}
    )
    if source.is_message:
        return source, headers
    source = without_filler(source, headers, kind)
    for mark in layout.not_sales:
        source = source.without(marked(source, [mark]), mark.what)
    if kind.period:
        source = _without_unlabelled_total(source, headers, kind, options)
    if kind is POS:
        source = with_dittos_filled(source, headers)
    return with_positions(source, headers, options) if placed else source, headers


def _without_unlabelled_total(
    source: Source, headers: dict[str, str], kind: Kind, options: ReadOptions
) -> Source:
    """A last row without a time, whose amount is the sum of the others."""
    stamps = [headers[name] for name in ("date", "time") if name in headers]
    measures = [headers[name] for name in kind.one_of if name in headers]
    last = source.table.iloc[-1:]
    if len(source.table) < 2 or not measures or not all(is_blank(last[h]).all() for h in stamps):
        return source
    amounts = parse_numbers(source, measures[0], options, small=False)
    is_sum = np.isclose(np.nansum(amounts[:-1]), amounts[-1])
    return source.without((np.arange(len(amounts)) == len(amounts) - 1) & is_sum, "total rows")


def _sites(
    source: Source, headers: dict[str, str], rows: pd.DataFrame, kind: Kind, options: ReadOptions
) -> "pd.Series | str":
    found = rows["site"].dropna().unique().tolist() if "site" in rows else []
    if options.site is not None:
        # A till's own name for its one shop gives way to the user's id.
        renamed = len(found) == 1 and header_key(headers["site"]) != "site"
        if set(found) - {options.site} and not renamed:
            other = rows["site"].notna() & (rows["site"] != options.site)
            several = "; the file has several sites, so leave the flag out" * (len(found) > 1)
            raise source.error_at(
                other, headers["site"], f"is not the --site {options.site}{several}"
            )
        source.account.columns["site"] = f"--site {options.site}"
        return options.site
    ids = options.known.site_ids if kind is POS else {}
    known = {site: ids.get(site) or ids.get(site.lstrip("0"), site) for site in found}
    if not (renames := {site: id_ for site, id_ in known.items() if id_ not in known}):
        return rows["site"]
    pairs = listing(f"{site} as {id_}" for site, id_ in renames.items())
    source.account.remarks.append(f"Sites known by another id were stored under it: {pairs}.")
    return rows["site"].replace(renames)
