"""Parses columns of numbers, with any usual sign, currency, decimal mark and thousands separator.

Every text is parsed twice, with a decimal point and with a decimal comma. The mark that fits the
whole column is used. If both fit and give different numbers, the file's other columns and its
separator decide, or else the user is asked.
"""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa

from meshcast.arrays import Bools, Floats
from meshcast.feeds.source import ReadOptions, Source
from meshcast.feeds.values.texts import distinct_texts, sample_texts
from meshcast.feeds.values.units import COUNTERS, CURRENCIES

# Texts that mean a missing value, in lower case.
MISSING_VALUE_TEXTS = frozenset(
    {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "—", "–", "*"}
)
_UNITS = re.compile(f"{CURRENCIES}|{COUNTERS}")
# Digits that are ungrouped, in threes (1,234,567) or grouped the Indian way (12,34,567).
_GROUPED = r"(?:\d*|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}})"
_PATTERN_BY_MARK = {
    name: re.compile(_GROUPED.format(group=group) + rf"(?:{mark}\d*)?(?:e[+-]?\d+)?", re.ASCII)
    for name, mark, group in (("point", r"\.", "[, '’]"), ("comma", ",", "[. '’]"))
}
_POINT_OR_THOUSANDS = r"-?[1-9]\d{0,2}\.\d{3}"  # 1.200 is either 1.2 or 1200


def parse_numbers(
    source: Source, header: str, options: ReadOptions, *, small: bool, beside: Sequence[str] = ()
) -> Floats:
    """One number for each row, with NaN for missing values.

    A `small` quantity, such as a latitude, never has thousands. `beside` names other columns of
    numbers, which may show the file's decimal mark where 1.200 could be read either way.
    """
    column = source.table[header]
    if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column):
        return column.to_numpy(float, na_value=np.nan)
    codes, texts = distinct_texts(column)
    if options.decimal != "comma" and (plain := _parse_plain_numbers(texts)) is not None:
        return plain[codes]

    has_value, by_mark = _parse_with_each_mark(texts.tolist())
    failures = {mark: has_value & np.isnan(numbers) for mark, numbers in by_mark.items()}
    best_fit = min(failures, key=lambda mark: failures[mark][codes].sum())
    mark = options.decimal or best_fit
    if failures[mark].any():
        raise source.error_at(failures[mark][codes], header, "is not a number")
    with_point, with_comma = by_mark["point"], by_mark["comma"]
    ambiguous = has_value & (with_point != with_comma)
    only_one_fits = any(failed.any() for failed in failures.values())
    if options.decimal or only_one_fits or not ambiguous.any():
        return by_mark[mark][codes]

    if small:
        return np.where(abs(with_comma) < abs(with_point), with_comma, with_point)[codes]
    if source.separator is None:  # not delimited text, so no locale has formatted the numbers
        return with_point[codes]
    file_mark = _decimal_mark_of(source, beside)
    if file_mark is None and _may_have_decimal_commas(source, texts[has_value], texts[ambiguous]):
        cause = "may have decimals or thousands; say which with --decimal point|comma"
        raise source.error_at(ambiguous[codes], header, cause)
    return by_mark[file_mark or "point"][codes]


def mostly_numbers(column: pd.Series) -> bool:
    """Whether at least half of a sample of the values are numbers. True for an empty column."""
    has_value, by_mark = _parse_with_each_mark(sample_texts(column))
    number_count = max(np.isfinite(numbers).sum() for numbers in by_mark.values())
    return bool(2 * number_count >= has_value.sum())


def _parse_plain_numbers(texts: pd.Series) -> Floats | None:
    """The fast path, for numbers such as -12.5. None if the texts need the full parser."""
    with suppress(pa.ArrowInvalid):
        numbers = np.asarray(pa.array(texts.mask(texts == "").array).cast(pa.float64()))
        dotted = texts[texts.str.contains(".", regex=False)]
        if dotted.empty or not dotted.str.fullmatch(_POINT_OR_THOUSANDS).all():
            return numbers
    return None


def _may_have_decimal_commas(source: Source, texts: pd.Series, ambiguous: pd.Series) -> bool:
    """Whether there is reason to doubt the default, a decimal point, for the ambiguous texts."""
    if source.separator == ";" or ambiguous.str.contains("€").any():
        return True
    if not ambiguous.str.contains(".", regex=False).any():
        return False
    # A program that pads 1.2 to 1.200 would also pad 950 to 950.000. So 1.200 next to 950
    # suggests that the dot separates thousands.
    unevenly_padded = ambiguous.str.contains(r"\.\d\d0").any() and len(ambiguous) < len(texts)
    return source.separator != "," or bool(unevenly_padded)


def _decimal_mark_of(source: Source, headers: Sequence[str]) -> str | None:
    """The mark, if just one of the two parses a value in these columns that the other cannot."""
    texts = [text for header in headers for text in sample_texts(source.table[header])]
    has_value, by_mark = _parse_with_each_mark(texts)
    parses = {mark: np.isfinite(numbers[has_value]) for mark, numbers in by_mark.items()}
    both_parse = parses["point"] & parses["comma"]
    needed = [mark for mark in parses if (parses[mark] & ~both_parse).any()]
    return needed[0] if len(needed) == 1 else None


def _parse_with_each_mark(texts: list[str]) -> tuple[Bools, dict[str, Floats]]:
    has_value, by_mark = numbers_by_mark(texts)
    return np.array(has_value, bool), {mark: np.array(own) for mark, own in by_mark.items()}


def numbers_by_mark(texts: list[str]) -> tuple[list[bool], dict[str, list[float]]]:
    """Which texts have a value, and their numbers with each decimal mark (NaN if none)."""
    normalised = [unicodedata.normalize("NFKC", text).lower().lstrip("'") for text in texts]
    if all(re.fullmatch(r"(?:[¥\\].+-)?", text) for text in normalised):
        # Japanese invoices end each amount with a dash, as in ¥1,200-. It is not a minus sign.
        normalised = [text.removesuffix("-") for text in normalised]
    signed = [_sign_and_digits(text) for text in normalised]
    has_value = [sign != 0 for sign, _ in signed]
    by_mark = {
        mark: [sign * _parse_digits(digits, mark) for sign, digits in signed]
        for mark in _PATTERN_BY_MARK
    }
    return has_value, by_mark


def _sign_and_digits(text: str) -> tuple[int, str]:
    """The sign, or 0 for a missing value, and the text without its sign, currency or counter."""
    if text in MISSING_VALUE_TEXTS:
        return 0, ""
    text = re.sub("[\u2212–‐]", "-", text)
    text = re.sub('^="(.*)"$', r"\1", text)  # the formula with which Excel keeps a value as text
    text = _UNITS.sub("", text).strip()
    if text == "-":
        return 1, "0"  # Excel's accounting format shows zero as $ -
    if negative := re.fullmatch(r"[-▲△](.+)|\((.+)\)|(.+)-", text):
        digits = negative[1] or negative[2] or negative[3]
        return -1, digits.strip()
    return 1, text.removeprefix("+")


def _parse_digits(digits: str, mark: str) -> float:
    """An unsigned number with the given decimal mark, or NaN if it does not have that form."""
    if not _PATTERN_BY_MARK[mark].fullmatch(digits):
        return np.nan
    if mark == "comma":
        digits = digits.replace(".", "").replace(",", ".")
    try:
        return float(re.sub("[, '’]", "", digits))
    except ValueError:
        return np.nan
