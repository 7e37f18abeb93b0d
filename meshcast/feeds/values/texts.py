"""Parses columns of ids and names, and has the helpers that other parsers use on text columns."""

import re
import unicodedata

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from meshcast.arrays import Bools, Ints
from meshcast.feeds.source import Source

SHORTENED_ID = r"\d(?:[.,]\d+)?[eE]\+\d+"  # a long id as a spreadsheet rounds it: 1.23E+17
_FLOAT_EXACT_LIMIT = 2**53  # from here on a float cannot hold every whole number
_EXCEL_DIGITS = 15  # Excel keeps this many significant digits of a number
# Arrow compiles a pattern on every call, so Python's `re` is faster for a few texts.
_MAX_TEXTS_FOR_RE = 300
_SAMPLE_ROWS = 500  # bounds the cost of guessing what a column holds
_PADDING = " \t\r\n\0\u00a0\u3000\ufeff\u200b"
# A whole number as a spreadsheet may format it (12.00, 1,001 or 1.001.001), or nothing.
_WHOLE_NUMBER = "(?:\\d+(?:[.,]00?)?|\\d{1,3}(?:(?:[, \u00a0\u202f]\\d{3})+|(?:\\.\\d{3}){2,}))?"
# Texts and ids that need no cleaning, so that most columns skip the slow path.
_CLEAN_TEXT = r"(?:[ -&(-<>-~][ -~]*)?"  # ASCII that starts with neither ' nor =
_CLEAN_ID = r"(?:[a-z][ -~]*|[\w-]*)"


def distinct_texts(column: pd.Series) -> tuple[Ints, pd.Series]:
    """Factorise a column into `codes, texts`, so that row i has the text `texts[codes[i]]`.

    Texts are trimmed, and a missing value is the empty text. Callers parse each distinct text
    once, which is fast because a large file repeats a few times and ids over many rows.
    """
    codes, values = _category_codes(column) or pd.factorize(column, use_na_sentinel=False)
    if isinstance(values, pd.CategoricalIndex):
        values = values.categories.take(values.codes, allow_fill=True, fill_value=np.nan)
    if not isinstance(values.dtype, pd.StringDtype):
        values = pd.Index(np.asarray(values, object), dtype=object).astype("str")
    trimmed = pc.utf8_trim(pa.array(values.array).fill_null(""), _PADDING)
    return codes, pd.Series(trimmed, dtype="str")


def _category_codes(column: pd.Series) -> tuple[Ints, pd.Index] | None:
    """A categorical column's own codes, which save hashing, if none is missing or unused."""
    if not isinstance(column.array, pd.Categorical):
        return None
    codes, values = column.array.codes, column.array.categories
    seen = np.zeros(len(values) + 1, bool)  # the last entry is for code -1, a missing value
    seen[codes] = True
    return (codes, values) if seen[:-1].all() and not seen[-1] else None


def sample_texts(column: pd.Series) -> list[str]:
    """The distinct texts in an evenly spaced sample of the rows."""
    stride = max(1, len(column) // _SAMPLE_ROWS)
    _, texts = distinct_texts(column.iloc[::stride])
    return texts.tolist()


def full_matches(texts: pd.Series, pattern: str) -> Bools:
    """Whether each whole text matches a pattern, ignoring case."""
    if len(texts) > _MAX_TEXTS_FOR_RE:
        return texts.str.fullmatch(pattern, case=False).to_numpy(bool)
    regex = re.compile(pattern, re.ASCII | re.IGNORECASE)
    return np.array([regex.fullmatch(text) is not None for text in texts.tolist()], bool)


def rows_matching(column: pd.Series, pattern: str) -> Bools:
    """Whether each row's whole trimmed text matches a pattern, ignoring case."""
    if isinstance(column.array, pd.Categorical) and not column.hasnans:
        matches = rows_matching(column.array.categories.to_series(), pattern)
        codes: Ints = column.array.codes
    else:
        codes, texts = distinct_texts(column)
        matches = full_matches(texts, pattern)
    if matches.all() or not matches.any():
        return np.full(len(codes), matches.any())  # faster than a look-up for each row
    return matches[codes]


def is_blank(column: pd.Series) -> Bools:
    """Whether each row is missing, empty or only white space."""
    if isinstance(column.dtype, pd.StringDtype):
        return (column.fillna("").str.strip(_PADDING) == "").to_numpy(bool)
    if isinstance(column.dtype, pd.CategoricalDtype):
        blank_categories = is_blank(column.cat.categories.to_series())
        if blank_categories.any():
            # Code -1, a missing value, reads the appended entry.
            return np.append(blank_categories, True)[column.cat.codes.to_numpy()]
    elif column.dtype == object:
        return rows_matching(column, "")
    return column.isna().to_numpy()


def parse_texts(
    source: Source,
    header: str,
    *,
    is_id: bool,
    allow_shortened: bool = False,
    as_category: bool = False,
) -> pd.Series:
    """The column's text as written, leading zeros included. An empty value is missing.

    With `is_id`, a spreadsheet's number formatting is undone, and an id that has lost digits is
    refused unless `allow_shortened`.
    """
    column = source.table[header]
    if pd.api.types.is_float_dtype(column):
        column = _ids_from_floats(source, header, allow_shortened=allow_shortened)
    codes, texts = distinct_texts(column)
    clean_pattern = _CLEAN_ID if is_id else _CLEAN_TEXT
    if not full_matches(texts, clean_pattern).all():
        if is_id:
            texts = restore_whole_numbers(texts)
        unclean = ~full_matches(texts, clean_pattern)
        texts[unclean] = [_clean(text, is_id=is_id) for text in texts[unclean].tolist()]
        if is_id and not allow_shortened:
            shortened = full_matches(texts, SHORTENED_ID)
            if shortened.any():
                cause = "is an id that a spreadsheet has shortened; export it again, as text"
                raise source.error_at(shortened[codes], header, cause)
    texts = texts.mask(texts == "")
    if not as_category:
        return pd.Series(texts.array.take(codes), column.index, copy=False)
    distinct = pd.Categorical(texts)
    values = pd.Categorical.from_codes(distinct.codes[codes], dtype=distinct.dtype)
    return pd.Series(values, column.index, copy=False)


def _ids_from_floats(source: Source, header: str, *, allow_shortened: bool) -> pd.Series:
    """A column of floats in a type that prints 12.0 as 12, and a rounded id as a shortened one."""
    column = source.table[header]
    rounded = column.abs() >= _FLOAT_EXACT_LIMIT
    if not rounded.any():
        return column.astype("Int64") if (column.dropna() % 1 == 0).all() else column
    if allow_shortened:
        return column.map("{:.14E}".format, na_action="ignore")
    raise source.error_at(rounded, header, "has lost digits as a number; store ids as text")


def restore_whole_numbers(texts: pd.Series) -> pd.Series:
    """Undo the 12.0, 1,001 and 1.001E+03 that a spreadsheet makes of a column of whole numbers."""
    if full_matches(texts, r"\d*").all():
        return texts
    if full_matches(texts, _WHOLE_NUMBER).all():
        return texts.str.replace(r"[.,]00?$|\D", "", regex=True)
    if full_matches(texts, f"(?:{SHORTENED_ID}|\\d*)").all():
        parts = texts.str.upper().str.replace("[.,]", "", regex=True).str.partition("E+")
        digits = parts[0]
        exponent = pd.to_numeric(parts[2], errors="coerce")
        has_every_digit = (digits.str.len() == exponent + 1) & (exponent < _EXCEL_DIGITS)
        if (exponent.isna() | has_every_digit).all():
            return digits
    return texts


def _clean(text: str, *, is_id: bool) -> str:
    """Normalise Unicode and remove spreadsheet escapes. A numeric id becomes ASCII digits."""
    text = unicodedata.normalize("NFC", text).replace("\u00a0", " ")
    text = re.sub(r'^="(.*)"$', r"\1", text)  # the formula with which Excel keeps leading zeros
    # An apostrophe stops a spreadsheet from evaluating a value. `export.writers` adds it too.
    text = re.sub(r"^'(?=[=+@-]|\d+$)", "", text)
    if is_id and re.fullmatch(r"\d+|[1-9]\d{0,2}(?:[,. \u202f]\d{3}){2,}", text):
        return re.sub(r"\D", "", unicodedata.normalize("NFKC", text))
    return text
