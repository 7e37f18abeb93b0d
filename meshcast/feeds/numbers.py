"""Columns of numbers, as programs and as people write them."""

import re
import unicodedata

import numpy as np
import pandas as pd
import pyarrow as pa

from meshcast.arrays import Floats
from meshcast.feeds.source import ReadOptions, Source
from meshcast.feeds.texts import distinct_texts

NO_VALUE = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "—", "–"})
_CURRENCY = r"[¥$€£₩\\円]|\b(?:jpy|usd|eur|gbp|aud)\b"
_GROUPED = r"(?:\d*|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}})"
_FORMS = {
    name: re.compile(_GROUPED.format(group=group) + rf"(?:{mark}\d*)?(?:e[+-]?\d+)?", re.ASCII)
    for name, mark, group in (("point", r"\.", "[, '’]"), ("comma", ",", "[. '’]"))
}


def parse_numbers(source: Source, header: str, options: ReadOptions, *, small: bool) -> Floats:
    """Missing values are NaN. A `small` quantity, such as a latitude, never has thousands."""
    column = source.table[header]
    if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column):
        return column.to_numpy(float, na_value=np.nan)
    if source.separator == "," and options.decimal != "comma":
        try:
            return np.asarray(pa.array(column).cast(pa.float64()))
        except pa.ArrowInvalid:
            pass
    codes, texts = distinct_texts(column)
    signed = [_sign_and_digits(text) for text in texts.tolist()]
    readings = {
        style: np.array([sign * _number(digits, style) for sign, digits in signed])
        for style in _FORMS
    }
    given = np.array([sign != 0 for sign, _ in signed], bool)
    failures = {style: given & np.isnan(values) for style, values in readings.items()}
    likeliest = min(failures, key=lambda name: failures[name][codes].sum())
    style = options.decimal or likeliest
    if failures[style].any():
        raise source.fault(failures[style][codes], header, "is not a number")
    if options.decimal is None and not any(failed.any() for failed in failures.values()):
        point, comma = readings["point"], readings["comma"]
        unclear = given & (point != comma)
        if small:
            return np.where(abs(comma) < abs(point), comma, point)[codes]
        if unclear.any() and source.separator == ";":
            cause = "may have decimals or thousands; say which with --decimal point|comma"
            raise source.fault(unclear[codes], header, cause)
    return readings[style][codes]


def _sign_and_digits(text: str) -> tuple[int, str]:
    """The sign is 0 where there is no value."""
    plain = unicodedata.normalize("NFKC", text).lower().replace("\u2212", "-").lstrip("'")
    if plain in NO_VALUE:
        return 0, ""
    plain = re.sub(_CURRENCY, "", plain).strip()
    if negative := re.fullmatch(r"[-▲△](.+)|\((.+)\)|(.+)-", plain):
        return -1, next(filter(None, negative.groups())).strip()
    return 1, plain.removeprefix("+")


def _number(digits: str, style: str) -> float:
    if not _FORMS[style].fullmatch(digits):
        return np.nan
    if style == "comma":
        digits = digits.replace(".", "").replace(",", ".")
    try:
        return float(re.sub("[, '’]", "", digits))
    except ValueError:
        return np.nan
