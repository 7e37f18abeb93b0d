"""Rows of a report that are not data: blanks, repeated headers, totals and notes."""

from dataclasses import replace

import numpy as np
import pandas as pd

from meshcast.arrays import Bools
from meshcast.feeds.layouts.headers import stem
from meshcast.feeds.source import Source
from meshcast.feeds.values.texts import distinct_texts, is_blank, rows_matching
from meshcast.workspace.schema import POS, SITES, Kind

_GAP = "[ \u3000]*"
_TOTAL = (
    rf"[\[(【<*]*(?:(?:grand |sub[ -]?|daily |day )?totals?|総?合{_GAP}計|[小総日]{_GAP}計|計"
    r"|全店舗?(?:合?計)?|all (?:stores|sites|locations))[\])】>*:： ]*"
)
_TOTAL_FOR_A_TIME = (
    rf"{_TOTAL}|.*\btotals?\b.*|sum|summe|gesamt|average|mean|.*(?:[合小総累月週日]計|平均).*"
)
_ROW_IN_ANOTHER_DIALECT = r".*\d[-/:.]\d.*(?:[;\t|]|,.*,).*\d.*"
_REMARK = r"(?:[※#*`]|.*[:：。] ?|(?:\S+ ){4}).*"


def without_filler(source: Source, headers: dict[str, str], kind: Kind) -> Source:
    source = _without_odd_rows(source, headers, kind)
    table = source.table
    ids = [
        headers[name] for name in ("site", "cell", "item", "receipt", "payment") if name in headers
    ]
    if "date" in headers and "time" in headers:  # a day's total has its date
        ids.append(headers["time"])
    # Totals that differ in an unused column are added up, so a total among them would count twice.
    searched = [
        column
        for header, column in table.items()
        if header in ids
        or (kind is POS and "receipt" not in headers and header not in headers.values())
    ]
    totals = np.zeros(len(table), bool)
    for column in searched:
        if not pd.api.types.is_numeric_dtype(column):
            found = rows_matching(column, _TOTAL)
            totals |= found & ~found.all()
    return source.without(totals, "total rows")


def _without_odd_rows(source: Source, headers: dict[str, str], kind: Kind) -> Source:
    """Only rows with a gap, or with words where a number belongs, get a closer look."""
    table = source.table
    used = [
        headers[name]
        for name in ("date", "time", *kind.key, *kind.one_of, "lat")
        if name in headers
    ]
    wordy = gaps = is_blank(table[used[0]])
    if not pd.api.types.is_datetime64_any_dtype(table[used[0]]):
        wordy = rows_matching(table[used[0]], rf"[^0-9０-９]*|{_TOTAL_FOR_A_TIME}")
    suspects = np.flatnonzero(wordy | gaps | is_blank(table[used[-1]]) | table.iloc[:, -1].isna())
    if not len(suspects):
        return source
    rows = table.iloc[suspects]
    columns = [column for _, column in rows.items()]
    filled = np.array([~is_blank(column) for column in columns])
    measures = [headers[name] for name in kind.one_of if name in headers]
    lone = (
        (filled.sum(axis=0) == 1)
        & filled[0]
        & (len(columns) > 1)
        & (rows.columns[0] not in measures)
    )
    lone &= ~rows_matching(columns[0], _ROW_IN_ANOTHER_DIALECT)
    if kind is SITES:  # a site may be just an id, but then its row has the separators
        is_short = columns[-1].isna().to_numpy() & (source.separator is not None)
        lone &= (is_short | rows_matching(columns[0], _REMARK)) & (lone.sum() < len(table))
    total = np.zeros(len(rows), bool)
    if kind.period:
        total = wordy[suspects] & np.any(
            [rows_matching(c, _TOTAL_FOR_A_TIME) for c in columns], axis=0
        )
    unwanted = np.zeros(len(table), bool)
    header_again = np.all([_is_header(rows[header], header) for header in used], axis=0)
    for found, what in (
        (~filled.any(axis=0), "blank rows"),
        (header_again, "repeated headers"),
        (total, "total rows"),
        (lone, "lines with one value and no row"),
    ):
        source.account.drop((found & ~unwanted[suspects]).sum(), what)
        unwanted[suspects] |= found
    if not unwanted.any():
        return source
    return replace(source, table=table[~unwanted], joins=rows.index[header_again].tolist())


def _is_header(column: pd.Series, header: str) -> Bools:
    codes, texts = distinct_texts(column)
    return np.array([stem(text) == stem(header) for text in texts.tolist()], bool)[codes]
