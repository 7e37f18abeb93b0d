"""Finds the rows that a layout marks as voids, refunds or not sales."""

import re
from collections.abc import Iterable

import numpy as np

from meshcast.arrays import Bools
from meshcast.feeds.layouts.headers import first_named, header_key
from meshcast.feeds.layouts.vendors import Marked
from meshcast.feeds.source import Source
from meshcast.feeds.values.texts import distinct_texts, is_blank


def marked(source: Source, marks: Iterable[Marked]) -> Bools:
    table = source.table
    found = np.zeros(len(table), bool)
    for mark in marks:
        values = {header_key(value) for value in mark.values.split("|")}
        exempt = first_named(table.columns, mark.unless_filled)
        for name in mark.headers.split("|"):
            if header := first_named(table.columns, name):
                codes, texts = distinct_texts(table[header])
                keys = [_code(text) for text in texts.tolist()]
                hit = [key not in {*values, ""} if mark.others else key in values for key in keys]
                found |= np.array(hit, bool)[codes] & (is_blank(table[exempt]) if exempt else True)
    return found


def _code(text: str) -> str:
    """A value may bring its legend, as in 1:通常, or have become 1.0."""
    return header_key(re.sub(r"(?<=.)[:：(（].*|[.,]0+$", "", text))
