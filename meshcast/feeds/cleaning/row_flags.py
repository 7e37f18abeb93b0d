"""Finds the rows that a till flags as voids, refunds or not sales."""

import re
from collections.abc import Iterable

import numpy as np

from meshcast.arrays import Bools
from meshcast.feeds.layouts.headers import first_named, header_key, named
from meshcast.feeds.layouts.layout import RowRule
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
            found = set(named(table.columns, name))
            if len(found) != 1:
                continue
            # NOAA's tables have one column twice.
            codes, texts = distinct_texts(table[list(found)].iloc[:, 0])
            text_matches = [_selects(rule, values, _flag_key(text)) for text in texts.tolist()]
            matches = np.array(text_matches, bool)[codes]
            if exempting_header:
                matches &= is_blank(table[exempting_header])
            flagged |= matches
    return flagged


def _selects(rule: RowRule, values: set[str], key: str) -> bool:
    is_listed = any(value in key for value in values) if rule.partial else key in values
    return key != "" and not is_listed if rule.other_values else is_listed


def _flag_key(text: str) -> str:
    """A flag's value without a label after it or decimals: 1:通常 and 1.0 both become 1."""
    return header_key(re.sub(r"(?<=.)[:：(（].*|[.,]0+$", "", text))
