"""Columns of ids and names."""

import numpy as np
import pandas as pd

from meshcast.arrays import Ints
from meshcast.feeds.source import Source

_EXACT_IN_A_FLOAT = 2**53


def distinct_texts(column: pd.Series) -> tuple[Ints, pd.Series]:
    """Each row's place among the column's distinct trimmed texts. A gap is the empty text.

    Parsing the distinct texts alone is what makes a million rows with a few times in them quick.
    """
    codes, values = pd.factorize(column, use_na_sentinel=False)
    texts = pd.Series(np.asarray(values, object)).astype("str").fillna("")
    return codes, texts.str.strip().str.strip("\ufeff\u200b")


def parse_texts(source: Source, header: str, *, is_id: bool) -> pd.Series:
    """Text as written, leading zeros included, as a category. An empty value is missing."""
    column = source.table[header]
    if pd.api.types.is_float_dtype(column):
        if (rounded := column.abs() >= _EXACT_IN_A_FLOAT).any():
            raise source.fault(rounded, header, "has lost digits as a number; store ids as text")
        if (column.dropna() % 1 == 0).all():
            column = column.astype("Int64").astype("str")
    codes, texts = distinct_texts(column)
    texts = texts.str.replace(r'^="(.*)"$', r"\1", regex=True)  # Excel's way to keep zeros
    texts = texts.str.replace(r"^'([=+@-])", r"\1", regex=True)  # see `outputs`
    if is_id:
        texts = _restored_ids(source, header, codes, texts)
    distinct = pd.Categorical(texts.mask(texts == ""))
    return pd.Series(distinct.take(codes), column.index)


def _restored_ids(source: Source, header: str, codes: Ints, texts: pd.Series) -> pd.Series:
    """Undo what a spreadsheet did to ids that it took for numbers, where that can be done."""
    if (shortened := texts.str.fullmatch(r"\d(?:[.,]\d+)?[eE]\+\d+")).any():
        cause = "is an id that a spreadsheet has shortened; export it again, as text"
        raise source.fault(shortened.to_numpy(bool)[codes], header, cause)
    if (full_width := texts.str.fullmatch("[0-9０-９]*[０-９][0-9０-９]*")).any():
        texts = texts.mask(full_width, texts.str.normalize("NFKC"))
    if texts.str.fullmatch(r"(?:\d+\.0)?").all():
        return texts.str.removesuffix(".0")
    grouped = texts.str.fullmatch("[1-9]\\d{0,2}(?:[,. \u00a0\u202f]\\d{3}){2,}")
    return texts.mask(grouped, texts.str.replace(r"\D", "", regex=True)) if grouped.any() else texts
