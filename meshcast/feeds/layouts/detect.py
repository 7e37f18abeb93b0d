"""Recognises a vendor's layout, and a header row, from the text of a table."""

import re
from collections.abc import Sequence
from functools import cache

from meshcast.feeds.layouts import field_names
from meshcast.feeds.layouts.headers import header_key, header_stem
from meshcast.feeds.layouts.layout import Layout
from meshcast.feeds.layouts.plain import plain_layout
from meshcast.feeds.layouts.vendors import HEADERLESS, VENDORS
from meshcast.workspace.schema import KINDS, WEATHER


def vendor_layout(headers: Sequence[str]) -> Layout | None:
    """The first vendor's layout whose signature headers are all present."""
    present = {*map(header_stem, headers), *map(header_key, headers)}
    return next((layout for layout in VENDORS if _keys(layout.signature) <= present), None)


def implied_header(first_row: Sequence[str]) -> list[str] | None:
    """The missing header, if this is a data row of a layout that may come without one."""
    text = ",".join(value.strip() for value in first_row).rstrip(",")
    for row_pattern, header in HEADERLESS.items():
        names = header.split("|")
        if len(first_row) >= len(names) and re.fullmatch(row_pattern, text):
            return names
    return None


@cache
def known_header_keys() -> frozenset[str]:
    """The keys of every header in any layout, used to tell a header row from a title."""
    names = [name for kind in KINDS.values() for name in kind.names_in_files]
    names += ["date", field_names.YEAR]
    for layout in (*VENDORS, *map(plain_layout, KINDS.values())):
        names += [layout.signature, *layout.columns.values()]
    return frozenset().union(*map(_keys, names))


@cache
def known_weather_keys() -> frozenset[str]:
    """The keys of the common headers of weather, which tables of sales often carry along."""
    names = [*WEATHER.names, *plain_layout(WEATHER).columns.values()]
    return frozenset().union(*map(_keys, names))


@cache
def _keys(headers: str) -> frozenset[str]:
    return frozenset(map(header_key, headers.split("|"))) - {""}
