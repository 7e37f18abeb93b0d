"""Compares headers, ignoring case, accents, character width, spacing and remarks in brackets."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

_IGNORED = re.compile(r"[\s_\-.:?*・/'’\"\ufeff\u200b]+")
_LATIN_ACCENTS = re.compile("[\u0300-\u036f]")
_TABLE_PREFIX = re.compile(r"([^\[\]]*)\[([^\[\]]+)\]")
_BRACKETS = str.maketrans("[【〔]】〕", "((()))")


@lru_cache(maxsize=8192)
def header_key(header: str) -> str:
    """The normalised form in which headers are compared.

    >>> header_key(" Closed_Days "), header_key("気温 ［℃］")
    ('closeddays', '気温(°c)')
    """
    unaccented = _LATIN_ACCENTS.sub("", unicodedata.normalize("NFKD", header))
    plain = unicodedata.normalize("NFC", unaccented).casefold()
    return _IGNORED.sub("", plain).translate(_BRACKETS)


def header_stem(header: str) -> str:
    """The key of the text before the first bracket. Brackets hold a unit or a legend.

    >>> header_stem("Net Sales (JPY)")
    'netsales'
    """
    return header_key(header).partition("(")[0]


def unit_of(header: str) -> str:
    """The text in the last pair of brackets, or "" if there is none.

    >>> unit_of("wind_speed_10m (km/h)")
    'km/h'
    """
    plain = unicodedata.normalize("NFKC", header).translate(_BRACKETS)
    return plain.rpartition("(")[2].rstrip(") ").strip() if "(" in plain else ""


def without_table_names(headers: list[str]) -> list[str]:
    """The headers without the table's name that Power BI writes before each.

    >>> without_table_names(["Shop Sales[time]", "Shop Sales[total]"])
    ['time', 'total']
    """
    matches = [_TABLE_PREFIX.fullmatch(header.strip()) for header in headers]
    parts = [match.groups() for match in matches if match]
    tables = {table for table, _ in parts}
    # In "time[UTC], temp[°C]" the brackets hold units, and no name before them repeats.
    is_prefixed = len(parts) == len(headers) and len(tables) < len(parts)
    return [column for _, column in parts] if is_prefixed else headers


def named(headers: Iterable[str], name: str) -> list[str]:
    """The headers that match `name` exactly, or else those that match apart from brackets."""
    by_key, by_stem = _header_index(tuple(headers))
    found = by_key.get(header_key(name)) or by_stem.get(header_key(name))
    if not found and (prefixed := _TABLE_PREFIX.fullmatch(name)):  # as the user sees it in the file
        found = by_key.get(header_key(prefixed[2]))
    return list(found or [])


def first_named(headers: Iterable[str], names: str) -> str | None:
    """Try the bar-separated `names` in order, and return the first unambiguous match.

    >>> first_named(["Date", "Net Sales"], "total|net sales")
    'Net Sales'
    """
    present = list(headers)
    for name in filter(None, names.split("|")):
        matches = named(present, name)
        if len(matches) == 1:
            return matches[0]
    return None


@lru_cache(maxsize=64)
def _header_index(headers: tuple[str, ...]) -> tuple[dict[str, list[str]], dict[str, list[str]]]:
    """The headers grouped by their key, and by their stem."""
    by_key: dict[str, list[str]] = {}
    by_stem: dict[str, list[str]] = {}
    for header in headers:
        by_key.setdefault(header_key(header), []).append(header)
        by_stem.setdefault(header_stem(header), []).append(header)
    return by_key, by_stem
