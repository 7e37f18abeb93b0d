"""Headers, compared without differences of case, width, spacing and bracketed remarks."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

_NOISE = re.compile(r"[\s_\-.:?*・/'\"\ufeff\u200b]+")
_BRACKETS = str.maketrans("[【〔]】〕", "((()))")


@lru_cache(maxsize=8192)
def header_key(header: str) -> str:
    """
    >>> header_key(" Closed_Days "), header_key("気温 ［℃］")
    ('closeddays', '気温(°c)')
    """
    return _NOISE.sub("", unicodedata.normalize("NFKC", header).casefold()).translate(_BRACKETS)


def stem(header: str) -> str:
    """The key of the text before any bracket, which holds a unit or a legend."""
    return header_key(header).partition("(")[0]


def unit_of(header: str) -> str:
    """
    >>> unit_of("wind_speed_10m (km/h)")
    'km/h'
    """
    plain = unicodedata.normalize("NFKC", header).translate(_BRACKETS)
    return plain.rpartition("(")[2].rstrip(") ").strip() if "(" in plain else ""


def named(headers: Iterable[str], name: str) -> list[str]:
    """The headers that are this name; failing that, those that are this name and a bracket."""
    by_key, by_stem = _indexed(tuple(headers))
    return list(by_key.get(header_key(name)) or by_stem.get(header_key(name), []))


def first_named(headers: Iterable[str], names: str) -> str | None:
    """The header for the first of the `names`, which are separated by bars, that has just one."""
    present = list(headers)
    found = (named(present, name) for name in names.split("|") if name)
    return next((matches[0] for matches in found if len(matches) == 1), None)


@lru_cache(maxsize=64)
def _indexed(headers: tuple[str, ...]) -> tuple[dict[str, list[str]], dict[str, list[str]]]:
    by_key: dict[str, list[str]] = {}
    by_stem: dict[str, list[str]] = {}
    for header in headers:
        by_key.setdefault(header_key(header), []).append(header)
        by_stem.setdefault(stem(header), []).append(header)
    return by_key, by_stem
