"""Unpivots wide tables, which have a column for each item, site, cell, hour or date."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.feeds.layouts.headers import first_named, named
from meshcast.feeds.layouts.plain import plain_layout
from meshcast.feeds.source import ReadOptions, Source
from meshcast.feeds.times import date_formats
from meshcast.workspace.schema import POPULATION, POS, Kind

# The new column that holds the unpivoted headers. The import's summary shows this name.
_HEADERS_COLUMN = "the headers"


def listed_columns(present: list[str], wanted: str) -> list[str]:
    """The headers that `A,B,C` or `FIRST..LAST` selects. Empty if a named one is absent.

    >>> listed_columns(["date", "tea", "bun", "pie"], "tea..pie")
    ['tea', 'bun', 'pie']
    """
    chosen: list[str] = []
    # A header may itself contain a comma.
    parts = [wanted] if named(present, wanted) else wanted.split(",")
    for part in parts:
        ends = [named(present, end) for end in part.split("..")]
        if not all(ends):
            return []
        first = present.index(ends[0][0])
        last = present.index(ends[-1][0])
        chosen += present[first : last + 1]
    return list(dict.fromkeys(chosen))


def unpivot_wide_table(
    source: Source, kind: Kind, options: ReadOptions
) -> tuple[Source, ReadOptions]:
    """Unpivot the table if --column maps a measure to several columns.

    Each row becomes one row for each of those columns. The returned options map the measure, and
    the field that the headers represent, to the two new columns.
    """
    if kind not in (POS, POPULATION):
        return source, options
    present = list(source.table.columns)
    mapped = {
        measure: listed_columns(present, options.columns[measure])
        for measure in kind.one_of
        if options.columns.get(measure)
    }
    several = {measure: headers for measure, headers in mapped.items() if len(headers) > 1}
    if not several:
        return source, options
    (measure, chosen), *others = several.items()
    if others or any(present.count(header) > 1 for header in chosen):
        raise MeshcastError(
            f"{source.name}: only one field can be read from several columns, "
            "and their headers must differ."
        )
    field = _field_in_headers(kind, chosen, [h for h in present if h not in chosen], options)
    values_column = f"{chosen[0]} to {chosen[-1]}"
    columns = options.columns | {measure: values_column, field: _HEADERS_COLUMN}
    return _unpivoted(source, chosen, values_column), replace(options, columns=columns)


def _unpivoted(source: Source, chosen: list[str], values_column: str) -> Source:
    rest = source.table.drop(columns=chosen)
    count = len(chosen)
    table = rest.take(np.repeat(np.arange(len(rest)), count))
    # The index encodes the original record and column, so that errors can name both.
    table.index = pd.Index(table.index * count + np.tile(np.arange(count), len(rest)))
    table[values_column] = source.table[chosen].to_numpy(object).ravel()
    table[_HEADERS_COLUMN] = np.tile(np.array(chosen, object), len(rest))

    def locate(index: int) -> str:
        record, column = divmod(index, count)
        return f"{source.locate(record)} under {chosen[column]}"

    return replace(source, table=table, locate=locate)


def _field_in_headers(kind: Kind, chosen: list[str], rest: list[str], options: ReadOptions) -> str:
    """What the `chosen` headers represent: "time", "date", "cell", "item" or "site"."""
    texts = [date_formats.normalise_text(header) for header in chosen]
    if all(map(_is_time_of_day, texts)) or texts == [str(hour) for hour in range(24)]:
        return "time"
    if kind is POPULATION:
        return "cell"
    if all(date_formats.split_date_and_time(text)[0] for text in texts):
        return "date"
    site_header = first_named(rest, f"site|{plain_layout(POS).columns['site']}")
    has_site = options.site or site_header or options.columns.get("site")
    return "item" if has_site else "site"


def _is_time_of_day(text: str) -> bool:
    """Such as 18:00, 18時, 6pm or 18:00-19:00. A bare number could be an id, and does not count."""
    return bool(
        re.search("[:時]|[ap]m", text)
        and date_formats.parse_time_of_day(date_formats.span_start(text) or text)
    )
