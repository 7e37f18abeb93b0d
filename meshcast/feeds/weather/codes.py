"""Replaces the codes that weather services write in place of numbers."""

import re
from dataclasses import replace

import pandas as pd

from meshcast.feeds.layouts.layout import Layout
from meshcast.feeds.source import Source
from meshcast.feeds.values.texts import distinct_texts, full_matches
from meshcast.workspace.schema import WEATHER_VARIABLES

_MISSING = r"m|-9{3,4}(?:[.,][09]+)?|-99[.,]90*|9{3,4}[.,]90*|9999"
_SUSPECT = r"(?:-?[\d.]+|t)s"  # NOAA writes an s after a value that failed its checks
_TRACE = "t|trace"  # too little precipitation to measure
# The cloud cover in % for each code of an airport's report: the middle of its range of oktas.
_SKY_CODES = {"CLR": 0, "SKC": 0, "FEW": 19, "SCT": 44, "BKN": 75, "OVC": 100, "VV": 100}


def without_codes(source: Source, headers: dict[str, str], layout: Layout) -> Source:
    """The source with missing and suspect values empty, and other codes as numbers."""
    columns = {}
    for field in (*WEATHER_VARIABLES, "dew_point"):
        if field not in headers:
            continue
        column = source.table[headers[field]]
        codes, texts = distinct_texts(column)
        plain = _as_numbers(field, texts, layout)
        own_codes = f"|(?:{layout.missing[field]})(?:\\.0+)?" if field in layout.missing else ""
        is_unusable = full_matches(texts, f"{_MISSING}|{_SUSPECT}{own_codes}")
        source.report.drop(is_unusable[codes].sum(), "values marked as missing or suspect")
        plain = plain.mask(is_unusable, "")
        if not plain.equals(texts):
            columns[headers[field]] = plain.take(codes).set_axis(column.index)
    return replace(source, table=source.table.assign(**columns)) if columns else source


def _as_numbers(field: str, texts: pd.Series, layout: Layout) -> pd.Series:
    if field == "precipitation":
        is_dry = full_matches(texts, f"{_TRACE}|" if layout.dry_if_blank else _TRACE)
        return texts.mask(is_dry, "0")
    if field == "cloud" and texts.str.contains("|".join(_SKY_CODES)).any():
        return texts.map(_cloud_cover).astype("str")
    return texts


def _cloud_cover(layers: str) -> str:
    """The cover of the fullest layer, or "" if none is named.

    >>> _cloud_cover("FEW:02 70 BKN:07 250")
    '75'
    """
    covers = [_SKY_CODES[code] for code in re.findall("|".join(_SKY_CODES), layers)]
    return str(max(covers, default=""))
