"""Columns of ids and names."""

import re
import unicodedata

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from meshcast.arrays import Bools, Ints
from meshcast.feeds.source import Source

SHORTENED = r"\d(?:[.,]\d+)?[eE]\+\d+"
_EXACT_IN_A_FLOAT = 2**53
_FEW = 300
_SAMPLE_ROWS = 500
_PADDING = " \t\r\n\0\u00a0\u3000\ufeff\u200b"
_WHOLE_NUMBER = "(?:\\d+(?:[.,]00?)?|\\d{1,3}(?:(?:[, \u00a0\u202f]\\d{3})+|(?:\\.\\d{3}){2,}))?"
_TIDY = r"(?:[ -&(-<>-~][ -~]*)?"  # ASCII that starts with neither ' nor =
_TIDY_ID = r"(?:[a-z][ -~]*|[\w-]*)"


def distinct_texts(column: pd.Series) -> tuple[Ints, pd.Series]:
    """Each row's place among the column's distinct trimmed texts. A gap is the empty text.

    Parsing the distinct texts alone is what makes a million rows with a few times in them quick.
    """
    codes, values = _own_codes(column) or pd.factorize(column, use_na_sentinel=False)
    if isinstance(values, pd.CategoricalIndex):
        values = values.categories.take(values.codes, allow_fill=True, fill_value=np.nan)
    if not isinstance(values.dtype, pd.StringDtype):
        values = pd.Index(np.asarray(values, object), dtype=object).astype("str")
    trimmed = pc.utf8_trim(pa.array(values.array).fill_null(""), _PADDING)
    return codes, pd.Series(trimmed, dtype="str")


def _own_codes(column: pd.Series) -> tuple[Ints, pd.Index] | None:
    """Those of a category with no gaps and no unused values, which need no hashing."""
    if not isinstance(column.array, pd.Categorical):
        return None
    codes, values = column.array.codes, column.array.categories
    seen = np.zeros(len(values) + 1, bool)
    seen[codes] = True
    return (codes, values) if seen[:-1].all() and not seen[-1] else None


def sample_texts(column: pd.Series) -> list[str]:
    """The distinct texts of rows spread over the whole column."""
    return distinct_texts(column.iloc[:: max(1, len(column) // _SAMPLE_ROWS)])[1].tolist()


def fitting(texts: pd.Series, pattern: str) -> Bools:
    """Whether each whole text fits a pattern, in any case."""
    if len(texts) > _FEW:
        return texts.str.fullmatch(pattern, case=False).to_numpy(bool)
    fits = re.compile(pattern, re.ASCII | re.IGNORECASE).fullmatch  # Arrow compiles on every call
    return np.array([fits(text) is not None for text in texts.tolist()], bool)


def rows_matching(column: pd.Series, pattern: str) -> Bools:
    if isinstance(column.array, pd.Categorical) and not column.hasnans:
        found = rows_matching(column.array.categories.to_series(), pattern)
        codes: Ints = column.array.codes
    else:
        codes, texts = distinct_texts(column)
        found = fitting(texts, pattern)
    return found[codes] if found.any() and not found.all() else np.full(len(codes), found.any())


def is_blank(column: pd.Series) -> Bools:
    if isinstance(column.dtype, pd.StringDtype):
        return (column.fillna("").str.strip(_PADDING) == "").to_numpy(bool)
    if isinstance(column.dtype, pd.CategoricalDtype):
        blank = np.append(is_blank(column.cat.categories.to_series()), True)
        return blank[column.cat.codes.to_numpy()] if blank[:-1].any() else column.isna().to_numpy()
    return rows_matching(column, "") if column.dtype == object else column.isna().to_numpy()


def parse_texts(
    source: Source,
    header: str,
    *,
    is_id: bool,
    may_be_lost: bool = False,
    as_category: bool = False,
) -> pd.Series:
    """Text as written, leading zeros included. An empty value is missing.

    An id that a spreadsheet has shortened is refused, unless it `may_be_lost`.
    """
    column = source.table[header]
    if pd.api.types.is_float_dtype(column):
        if not (rounded := column.abs() >= _EXACT_IN_A_FLOAT).any():
            column = column.astype("Int64") if (column.dropna() % 1 == 0).all() else column
        elif may_be_lost:
            column = column.map("{:.14E}".format, na_action="ignore")
        else:
            raise source.error_at(rounded, header, "has lost digits as a number; store ids as text")
    codes, texts = distinct_texts(column)
    if not fitting(texts, _TIDY_ID if is_id else _TIDY).all():
        texts = whole_numbers(texts) if is_id else texts
        untidy = ~fitting(texts, _TIDY_ID if is_id else _TIDY)
        texts[untidy] = [_tidied(text, is_id=is_id) for text in texts[untidy].tolist()]
        if is_id and not may_be_lost and (shortened := fitting(texts, SHORTENED)).any():
            cause = "is an id that a spreadsheet has shortened; export it again, as text"
            raise source.error_at(shortened[codes], header, cause)
    texts = texts.mask(texts == "")
    if not as_category:
        return pd.Series(texts.array.take(codes), column.index, copy=False)
    distinct = pd.Categorical(texts)
    values = pd.Categorical.from_codes(distinct.codes[codes], dtype=distinct.dtype)
    return pd.Series(values, column.index, copy=False)


def whole_numbers(texts: pd.Series) -> pd.Series:
    """Undo the 12.0, 1,001 and 1.001E+03 that a spreadsheet makes of a column of whole numbers."""
    if fitting(texts, r"\d*").all():
        return texts
    if fitting(texts, _WHOLE_NUMBER).all():
        return texts.str.replace(r"[.,]00?$|\D", "", regex=True)
    if fitting(texts, f"(?:{SHORTENED}|\\d*)").all():
        parts = texts.str.upper().str.replace("[.,]", "", regex=True).str.partition("E+")
        digits, exponent = parts[0], pd.to_numeric(parts[2], errors="coerce")
        if (exponent.isna() | ((digits.str.len() == exponent + 1) & (exponent < 15))).all():
            return digits
    return texts


def _tidied(text: str, *, is_id: bool) -> str:
    text = unicodedata.normalize("NFC", text).replace("\u00a0", " ")
    text = re.sub(r'^="(.*)"$', r"\1", text)  # Excel's way to keep zeros
    text = re.sub(r"^'(?=[=+@-]|\d+$)", "", text)  # see `outputs`
    if is_id and re.fullmatch(r"\d+|[1-9]\d{0,2}(?:[,. \u202f]\d{3}){2,}", text):
        return re.sub(r"\D", "", unicodedata.normalize("NFKC", text))
    return text
