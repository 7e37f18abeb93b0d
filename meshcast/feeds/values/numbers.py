"""Columns of numbers, as programs and as people write them."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa

from meshcast.arrays import Floats
from meshcast.feeds.source import ReadOptions, Source
from meshcast.feeds.values.texts import distinct_texts, sample_texts
from meshcast.feeds.values.units import COUNTERS, CURRENCIES

NO_VALUE = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "—", "–", "*"})
_UNITS = re.compile(f"{CURRENCIES}|{COUNTERS}")
_GROUPED = r"(?:\d*|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}})"
_FORMS = {
    name: re.compile(_GROUPED.format(group=group) + rf"(?:{mark}\d*)?(?:e[+-]?\d+)?", re.ASCII)
    for name, mark, group in (("point", r"\.", "[, '’]"), ("comma", ",", "[. '’]"))
}
_POINT_OR_THOUSANDS = r"-?[1-9]\d{0,2}\.\d{3}"


def parse_numbers(
    source: Source, header: str, options: ReadOptions, *, small: bool, beside: Sequence[str] = ()
) -> Floats:
    """Missing values are NaN. A `small` quantity, such as a latitude, never has thousands.

    Where 1.200 could be either, the columns `beside` this one may show the file's decimal mark.
    """
    column = source.table[header]
    if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column):
        return column.to_numpy(float, na_value=np.nan)
    codes, texts = distinct_texts(column)
    if options.decimal != "comma" and (plain := _plain_numbers(texts)) is not None:
        return plain[codes]
    given, readings = _readings(texts.tolist())
    failures = {style: given & np.isnan(values) for style, values in readings.items()}
    likeliest = min(failures, key=lambda name: failures[name][codes].sum())
    style = options.decimal or likeliest
    if failures[style].any():
        raise source.error_at(failures[style][codes], header, "is not a number")
    point, comma = readings["point"], readings["comma"]
    unclear = given & (point != comma)
    if options.decimal or not unclear.any() or any(failed.any() for failed in failures.values()):
        return readings[style][codes]
    if small:
        return np.where(abs(comma) < abs(point), comma, point)[codes]
    if source.separator is None:
        return point[codes]
    shown = _decimal_mark(source, beside)
    if shown is None and _may_have_decimal_commas(source, texts[given], texts[unclear]):
        cause = "may have decimals or thousands; say which with --decimal point|comma"
        raise source.error_at(unclear[codes], header, cause)
    return readings[shown or "point"][codes]


def mostly_numbers(column: pd.Series) -> bool:
    """Judged on a sample. An empty column counts."""
    given, readings = _readings(sample_texts(column))
    return bool(2 * max(np.isfinite(values).sum() for values in readings.values()) >= given.sum())


def _plain_numbers(texts: pd.Series) -> Floats | None:
    """The quick way, for the form that programs write."""
    with suppress(pa.ArrowInvalid):
        numbers = np.asarray(pa.array(texts.mask(texts == "").array).cast(pa.float64()))
        dotted = texts[texts.str.contains(".", regex=False)]
        if dotted.empty or not dotted.str.fullmatch(_POINT_OR_THOUSANDS).all():
            return numbers
    return None


def _may_have_decimal_commas(source: Source, texts: pd.Series, unclear: pd.Series) -> bool:
    if source.separator == ";" or unclear.str.contains("€").any():
        return True
    if not unclear.str.contains(".", regex=False).any():
        return False
    # A program that writes 1.200 with its zeros would write 950 as 950.000.
    padded = unclear.str.contains(r"\.\d\d0").any() and len(unclear) < len(texts)
    return source.separator != "," or bool(padded)


def _decimal_mark(source: Source, headers: Sequence[str]) -> str | None:
    given, readings = _readings(
        [text for name in headers for text in sample_texts(source.table[name])]
    )
    readable = {style: np.isfinite(values[given]) for style, values in readings.items()}
    shown = [style for style in _FORMS if (readable[style] > np.minimum(*readable.values())).any()]
    return shown[0] if len(shown) == 1 else None


def _readings(texts: list[str]) -> tuple[np.ndarray, dict[str, Floats]]:
    """Which texts have a value, and what they are with each decimal mark."""
    plain = [unicodedata.normalize("NFKC", text).lower().lstrip("'") for text in texts]
    if all(re.fullmatch(r"(?:[¥\\].+-)?", text) for text in plain):
        plain = [text.removesuffix("-") for text in plain]  # ¥1,200- closes a sum; it is no sign
    signed = [_sign_and_digits(text) for text in plain]
    return np.array([sign != 0 for sign, _ in signed], bool), {
        style: np.array([sign * _number(digits, style) for sign, digits in signed])
        for style in _FORMS
    }


def _sign_and_digits(text: str) -> tuple[int, str]:
    """The sign is 0 where there is no value."""
    if text in NO_VALUE:
        return 0, ""
    plain = _UNITS.sub("", re.sub('^="(.*)"$', r"\1", re.sub("[\u2212–‐]", "-", text))).strip()
    if plain == "-":
        return 1, "0"  # Excel's accounting format shows zero as $ -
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
