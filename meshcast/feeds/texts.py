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
_SAMPLE_ROWS = 500
_PADDING = " \t\r\n\0\u00a0\u3000\ufeff\u200b"
_WHOLE_NUMBER = "(?:\\d+(?:[.,]00?)?|\\d{1,3}(?:[,\u00a0\u202f]\\d{3})+)?"
_UNTIDY = r"^['=]|[^\x20-\x7e]"
_UNTIDY_ID = rf"{_UNTIDY}|^\d+[., ][\d., ]+$"


def distinct_texts(column: pd.Series) -> tuple[Ints, pd.Series]:
    """Each row's place among the column's distinct trimmed texts. A gap is the empty text.

    Parsing the distinct texts alone is what makes a million rows with a few times in them quick.
    """
    codes, values = pd.factorize(column, use_na_sentinel=False)
    if isinstance(values, pd.CategoricalIndex):
        values = values.categories.take(values.codes, allow_fill=True, fill_value=np.nan)
    if not isinstance(values.dtype, pd.StringDtype):
        values = pd.Index(np.asarray(values, object), dtype=object).astype("str")
    trimmed = pc.utf8_trim(pa.array(values.array).fill_null(""), _PADDING)
    return codes, pd.Series(trimmed, dtype="str")


def sample_texts(column: pd.Series) -> list[str]:
    """The distinct texts of rows spread over the whole column."""
    return distinct_texts(column.iloc[:: max(1, len(column) // _SAMPLE_ROWS)])[1].tolist()


def rows_matching(column: pd.Series, pattern: str) -> Bools:
    """Whether each row's whole trimmed text fits a pattern, in any case."""
    codes, texts = distinct_texts(column)
    return texts.str.fullmatch(pattern, case=False).to_numpy(bool)[codes]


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
            raise source.fault(rounded, header, "has lost digits as a number; store ids as text")
    codes, texts = distinct_texts(column)
    if is_id:
        texts = _whole_numbers(texts)
    if (untidy := texts.str.contains(_UNTIDY_ID if is_id else _UNTIDY)).any():
        texts[untidy] = [_tidied(text, is_id=is_id) for text in texts[untidy].tolist()]
    if is_id and not may_be_lost and (shortened := texts.str.fullmatch(SHORTENED)).any():
        cause = "is an id that a spreadsheet has shortened; export it again, as text"
        raise source.fault(shortened.to_numpy(bool)[codes], header, cause)
    texts = texts.mask(texts == "")
    values = pd.Categorical(texts) if as_category else texts.array
    return pd.Series(values.take(codes), column.index)


def _whole_numbers(texts: pd.Series) -> pd.Series:
    """Undo the 12.0 and 1,001 that a spreadsheet makes of a column of numbers."""
    if not (texts.str.isdigit() | (texts == "")).all() and texts.str.fullmatch(_WHOLE_NUMBER).all():
        return texts.str.replace(r"[.,]00?$|\D", "", regex=True)
    return texts


def _tidied(text: str, *, is_id: bool) -> str:
    text = unicodedata.normalize("NFC", text).replace("\u00a0", " ")
    text = re.sub(r'^="(.*)"$', r"\1", text)  # Excel's way to keep zeros
    text = re.sub(r"^'(?=[=+@-]|\d+$)", "", text)  # see `outputs`
    if is_id and re.fullmatch(r"\d+|[1-9]\d{0,2}(?:[,. \u202f]\d{3}){2,}", text):
        return re.sub(r"\D", "", unicodedata.normalize("NFKC", text))
    return text
