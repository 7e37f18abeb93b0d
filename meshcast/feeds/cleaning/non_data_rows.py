"""Removes the rows of a report that are not data: blanks, repeated headers, totals and notes."""

from dataclasses import replace

import numpy as np
import pandas as pd

from meshcast.arrays import Bools
from meshcast.feeds.layouts.headers import header_stem
from meshcast.feeds.source import Source
from meshcast.feeds.values.texts import distinct_texts, is_blank, rows_matching
from meshcast.workspace.schema import POS, SITES, Kind

_GAP = "[ \u3000]*"  # Japanese reports space out short labels, as in 合 計
# The label of a total, in any column.
_TOTAL = (
    rf"[\[(【<*]*(?:(?:grand |sub[ -]?|daily |day )?totals?|総?合{_GAP}計|[小総日]{_GAP}計|計"
    r"|全店舗?(?:合?計)?|all (?:stores|sites|locations)"
    r"|summe|gesamt(?:summe)?|합계|총계|소계|[合总小]计|總計)[\])】>*:： ]*"
)
# A looser pattern, for rows without a time, where an item's name cannot be mistaken for a label.
_SUMMARY_LABEL = (
    rf"{_TOTAL}|.*\btotals?\b.*|sum|summe|gesamt|average|mean|.*(?:[合小総累月週日]計|平均).*"
)
# A row of data with another separator than the file's. It must be refused, not dropped as a note.
_ROW_WITH_OTHER_SEPARATOR = r".*\d[-/:.]\d.*(?:[;\t|]|,.*,).*\d.*"
# A footnote or a sentence.
_NOTE = r"(?:[※#*`]|.*[:：。] ?|(?:\S+ ){4}).*"
_LABELLED_FIELDS = ("site", "cell", "item", "receipt", "payment")  # where "Total" may stand


def without_non_data_rows(source: Source, headers: dict[str, str], kind: Kind) -> Source:
    """The source with only its rows of data. The report counts the others."""
    source = _without_incomplete_non_data(source, headers, kind)
    return source.without(_labelled_totals(source.table, headers, kind), "total rows")


def _labelled_totals(table: pd.DataFrame, headers: dict[str, str], kind: Kind) -> Bools:
    """Rows that look like data, but have a label such as "Total" in place of an id."""
    id_headers = [headers[name] for name in _LABELLED_FIELDS if name in headers]
    if "date" in headers and "time" in headers:  # a day's total has a date, and a label for a time
        id_headers.append(headers["time"])
    # POS totals that differ only in an unused column, such as the till, are added up later. A row
    # with "Total" in that column would double the sum.
    search_unused = kind is POS and "receipt" not in headers
    totals = np.zeros(len(table), bool)
    for header, column in table.items():
        is_searched = header in id_headers or (search_unused and header not in headers.values())
        if is_searched and not pd.api.types.is_numeric_dtype(column):
            labelled = rows_matching(column, _TOTAL)
            if not labelled.all():  # in a table of nothing but totals, they are the data
                totals |= labelled
    return totals


def _without_incomplete_non_data(source: Source, headers: dict[str, str], kind: Kind) -> Source:
    """Drop blank rows, repeated headers, notes, and totals that have no time.

    For speed, only rows with a blank, or with words in the first key column, are examined.
    """
    table = source.table
    main_fields = ("date", "time", *kind.key, *kind.one_of, "lat")
    main_headers = [headers[name] for name in main_fields if name in headers]
    first_key = table[main_headers[0]]
    key_is_blank = is_blank(first_key)
    if pd.api.types.is_datetime64_any_dtype(first_key):
        lacks_time = key_is_blank
    else:
        lacks_time = rows_matching(first_key, rf"[^0-9０-９]*|{_SUMMARY_LABEL}")
    is_cut_short = is_blank(table[main_headers[-1]]) | table.iloc[:, -1].isna()
    suspects = np.flatnonzero(lacks_time | key_is_blank | is_cut_short)
    if not len(suspects):
        return source

    rows = table.iloc[suspects]
    columns = [column for _, column in rows.items()]
    filled = np.array([~is_blank(column) for column in columns])  # (column, suspect)
    is_total = np.zeros(len(rows), bool)
    if kind.period:
        has_label = np.any([rows_matching(column, _SUMMARY_LABEL) for column in columns], axis=0)
        is_total = lacks_time[suspects] & has_label
    is_header = np.all([_equals_header(rows[header], header) for header in main_headers], axis=0)

    unwanted = np.zeros(len(table), bool)
    for found, what in (
        (~filled.any(axis=0), "blank rows"),
        (is_header, "repeated headers"),
        (is_total, "total rows"),
        (_is_note(source, headers, kind, rows, filled), "lines with one value and no row"),
    ):
        source.report.drop((found & ~unwanted[suspects]).sum(), what)  # each row counts once
        unwanted[suspects] |= found
    if not unwanted.any():
        return source
    return replace(
        source, table=table[~unwanted], repeated_header_records=rows.index[is_header].tolist()
    )


def _is_note(
    source: Source, headers: dict[str, str], kind: Kind, rows: pd.DataFrame, filled: Bools
) -> Bools:
    """Which `rows` have text in their first column only. `filled` is (column, row)."""
    measure_headers = [headers[name] for name in kind.one_of if name in headers]
    if len(rows.columns) == 1 or rows.columns[0] in measure_headers:
        return np.zeros(len(rows), bool)
    first_column, last_column = rows.iloc[:, 0], rows.iloc[:, -1]
    is_note: Bools = filled[0] & (filled.sum(axis=0) == 1)
    is_note &= ~rows_matching(first_column, _ROW_WITH_OTHER_SEPARATOR)
    if kind is not SITES:
        return is_note
    # A site's row may hold just its id. Unlike a note, it then has the separators of a full row.
    if is_note.sum() == len(source.table):
        return np.zeros(len(rows), bool)
    lacks_separators = last_column.isna().to_numpy() & (source.separator is not None)
    is_note &= lacks_separators | rows_matching(first_column, _NOTE)
    return is_note


def _equals_header(column: pd.Series, header: str) -> Bools:
    codes, texts = distinct_texts(column)
    return np.array([header_stem(text) == header_stem(header) for text in texts.tolist()], bool)[
        codes
    ]
