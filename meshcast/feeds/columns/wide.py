"""Tables with a column for each item, site, cell or hour, turned into a row for each."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.feeds.layouts.headers import first_named, named
from meshcast.feeds.layouts.vendors import plain_layout
from meshcast.feeds.source import ReadOptions, Source
from meshcast.feeds.times import scalars
from meshcast.workspace.schema import POPULATION, POS, Kind


def listed_columns(present: list[str], wanted: str) -> list[str]:
    """The headers that `A,B,C` or `FIRST..LAST` stands for; none if one of them is absent."""
    chosen: list[str] = []
    for part in [wanted] if named(present, wanted) else wanted.split(","):
        ends = [named(present, end) for end in part.split("..")]
        if not all(ends):
            return []
        chosen += present[present.index(ends[0][0]) : present.index(ends[-1][0]) + 1]
    return list(dict.fromkeys(chosen))


def lengthened(source: Source, kind: Kind, options: ReadOptions) -> tuple[Source, ReadOptions]:
    """Applies where a measure is mapped to several columns."""
    present = list(source.table.columns)
    several = {
        name: chosen
        for name in kind.one_of
        if kind in (POS, POPULATION) and options.columns.get(name)
        if len(chosen := listed_columns(present, options.columns[name])) > 1
    }
    if not several:
        return source, options
    (measure, chosen), *others = several.items()
    if others or any(present.count(header) > 1 for header in chosen):
        raise MeshcastError(
            f"{source.name}: only one field can be read from several columns, "
            "and their headers must differ."
        )
    rest, count = source.table.drop(columns=chosen), len(chosen)
    field = _named_by_headers(kind, chosen, list(rest.columns), options)
    table = rest.take(np.repeat(np.arange(len(rest)), count))
    table.index = pd.Index(table.index * count + np.tile(np.arange(count), len(rest)))
    values = f"{chosen[0]} to {chosen[-1]}"
    table[values] = source.table[chosen].to_numpy(object).ravel()
    table["the headers"] = np.tile(np.array(chosen, object), len(rest))
    long = replace(
        source,
        table=table,
        locate=lambda record: f"{source.locate(record // count)} under {chosen[record % count]}",
    )
    return long, replace(options, columns=options.columns | {measure: values, field: "the headers"})


def _named_by_headers(kind: Kind, chosen: list[str], rest: list[str], options: ReadOptions) -> str:
    plain = [scalars.plain(header) for header in chosen]
    if all(
        re.search("[:時]|[ap]m", text) and scalars.read_clock(scalars.span_start(text) or text)
        for text in plain
    ):
        return "time"
    if plain == [str(hour) for hour in range(24)]:
        return "time"
    if all(scalars.split_stamp(text)[0] for text in plain) and kind is POS:
        return "date"
    if kind is POPULATION:
        return "cell"
    has_site = first_named(rest, f"site|{plain_layout(POS).columns['site']}")
    return "item" if options.site or has_site or options.columns.get("site") else "site"
