"""Finds the rows that a till flags as voids, refunds or not sales."""

import re
from collections.abc import Iterable

import numpy as np

from meshcast.arrays import Bools
from meshcast.feeds.layouts.headers import first_named, header_key
from meshcast.feeds.layouts.vendors import RowRule
from meshcast.feeds.source import Source
from meshcast.feeds.values.texts import distinct_texts, is_blank


def flagged_rows(source: Source, rules: Iterable[RowRule]) -> Bools:
    """Whether each row of the source matches any of a layout's rules."""
    table = source.table
    flagged = np.zeros(len(table), bool)
    for rule in rules:
        values = {header_key(value) for value in rule.values.split("|")}
        exempting_header = first_named(table.columns, rule.unless_filled)
        for name in rule.headers.split("|"):
            header = first_named(table.columns, name)
            if not header:
                continue
            codes, texts = distinct_texts(table[header])
            keys = [_flag_key(text) for text in texts.tolist()]
            if rule.other_values:
                text_matches = [key != "" and key not in values for key in keys]
            else:
                text_matches = [key in values for key in keys]
            matches = np.array(text_matches, bool)[codes]
            if exempting_header:
                matches &= is_blank(table[exempting_header])
            flagged |= matches
    return flagged


def _flag_key(text: str) -> str:
    """A flag's value without a label after it or decimals: 1:通常 and 1.0 both become 1."""
    return header_key(re.sub(r"(?<=.)[:：(（].*|[.,]0+$", "", text))
