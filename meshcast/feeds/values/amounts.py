"""Columns of amounts, in the canonical unit and within their possible range."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.feeds.layouts.headers import header_key, unit_of
from meshcast.feeds.source import ReadOptions, Source
from meshcast.feeds.values.numbers import parse_numbers
from meshcast.feeds.values.texts import distinct_texts, sample_texts
from meshcast.feeds.values.units import conversion, is_unit
from meshcast.workspace.schema import WEATHER_VARIABLES, Column

_NO_THOUSANDS = 999


def parse_amounts(
    source: Source, header: str, column: Column, options: ReadOptions, beside: list[str]
) -> pd.Series:
    unit, bare = unit_of(header), source
    if column.name in WEATHER_VARIABLES and not source.is_message:
        bare, unit = _without_unit(source, header, unit)
    numbers = parse_numbers(
        bare, header, options, small=column.high <= _NO_THOUSANDS, beside=beside
    )
    if (factors := conversion(column.name, unit)) is None:
        raise MeshcastError(
            f'{source.name}, column {header}: "{unit}" does not convert to {column.unit}. '
            f"Correct the header, or leave the column out with --column {column.name}=."
        )
    if factors != (1, 0):
        numbers = np.round(numbers * factors[0] + factors[1], 3)
        source.account.units[column.name] = f"{column.unit or 'ones'}, from {unit}"
    elif column.name in WEATHER_VARIABLES:
        assumed = not unit and header_key(header) != column.name
        source.account.units.setdefault(column.name, column.unit + ", assumed" * assumed)
    if (outside := (numbers < column.low) | (numbers > column.high)).any():
        if column.high <= _NO_THOUSANDS:
            cause = f"is outside {round(column.low)} to {round(column.high)} {column.unit}"
        elif column.low > numbers[outside][0] and column.low >= 0:
            cause = "is negative" if numbers[outside][0] else "must be more than zero"
        else:
            cause = "is too large"
        raise source.error_at(outside, header, cause)
    return pd.Series(numbers, source.table.index, copy=False)


def _without_unit(source: Source, header: str, unit: str) -> tuple[Source, str]:
    """Take off a unit that is typed beside each number, as in 12 km/h."""
    column = source.table[header]
    if pd.api.types.is_numeric_dtype(column):
        return source, unit
    typed = {
        match[1] for text in sample_texts(column) if (match := re.search(r"\d\s*(\D+)$", text))
    }
    if len(typed) != 1 or not is_unit(unit_typed := typed.pop()):
        return source, unit
    codes, texts = distinct_texts(column)
    bare = texts.str.removesuffix(unit_typed).take(codes).set_axis(column.index)
    return replace(source, table=source.table.assign(**{header: bare})), unit_typed
