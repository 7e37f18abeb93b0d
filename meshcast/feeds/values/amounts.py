"""Parses columns of amounts, converts them to the canonical unit and checks their range."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from meshcast.arrays import Floats
from meshcast.errors import MeshcastError
from meshcast.feeds.layouts.headers import header_key, unit_of
from meshcast.feeds.source import ReadOptions, Source
from meshcast.feeds.values.numbers import parse_numbers
from meshcast.feeds.values.texts import distinct_texts, sample_texts
from meshcast.feeds.values.units import is_unit, unit_conversion
from meshcast.workspace.schema import WEATHER_VARIABLES, Column

_MAX_WITHOUT_THOUSANDS = 999  # a field with this upper limit never has a thousands separator


def parse_amounts(
    source: Source,
    header: str,
    column: Column,
    options: ReadOptions,
    amount_headers: list[str],
    default_unit: str = "",
) -> pd.Series:
    """The column's numbers in the canonical unit, with NaN for missing values.

    `amount_headers` names all the table's columns of numbers, which may show its decimal mark.
    `default_unit` applies to weather if neither the user nor the column states one.
    """
    unit = unit_of(header)
    without_unit = source
    if column.name in WEATHER_VARIABLES and not source.is_message:
        without_unit, unit = _split_off_unit(source, header, unit)
        unit = options.units.get(column.name) or unit or default_unit
    small = column.high <= _MAX_WITHOUT_THOUSANDS
    numbers = parse_numbers(without_unit, header, options, small=small, beside=amount_headers)
    numbers = _to_canonical_unit(source, header, column, numbers, unit)
    _check_range(source, header, column, numbers)
    return pd.Series(numbers, source.table.index, copy=False)


def stated_unit(source: Source, header: str) -> str:
    """The unit in a column's header or after its numbers, or "" if there is none."""
    _, unit = _split_off_unit(source, header, unit_of(header))
    return unit


def _split_off_unit(source: Source, header: str, header_unit: str) -> tuple[Source, str]:
    """Remove a unit that follows each number, as in 12 km/h. Returns the unit that applies."""
    column = source.table[header]
    if pd.api.types.is_numeric_dtype(column):
        return source, header_unit
    matches = (re.search(r"\d\s*(\D+)$", text) for text in sample_texts(column))
    suffixes = {match[1] for match in matches if match}
    if len(suffixes) != 1:
        return source, header_unit
    unit = suffixes.pop()
    if not is_unit(unit):
        return source, header_unit
    codes, texts = distinct_texts(column)
    numbers = texts.str.removesuffix(unit).take(codes).set_axis(column.index)
    return replace(source, table=source.table.assign(**{header: numbers})), unit


def _to_canonical_unit(
    source: Source, header: str, column: Column, numbers: Floats, unit: str
) -> Floats:
    """Convert from `unit`, and record in the report how the column was read."""
    factor_and_offset = unit_conversion(column.name, unit)
    if factor_and_offset is None:
        raise MeshcastError(
            f'{source.name}, column {header}: "{unit}" does not convert to {column.unit}. '
            f"State it with --unit {column.name}=UNIT, or leave the column out with "
            f"--column {column.name}=."
        )
    factor, offset = factor_and_offset
    if factor != 1 or offset != 0:
        source.report.units[column.name] = f"{column.unit or 'ones'}, from {unit}"
        return np.round(numbers * factor + offset, 3)
    if column.name in WEATHER_VARIABLES:
        is_assumed = not unit and header_key(header) != column.name
        if is_assumed:
            source.report.assumed.add(column.name)
        description = f"{column.unit}, assumed" if is_assumed else column.unit
        source.report.units.setdefault(column.name, description)
    return numbers


def _check_range(source: Source, header: str, column: Column, numbers: Floats) -> None:
    outside = (numbers < column.low) | (numbers > column.high)
    if not outside.any():
        return
    first = numbers[outside][0]
    if column.high <= _MAX_WITHOUT_THOUSANDS:
        cause = f"is outside {round(column.low)} to {round(column.high)} {column.unit}"
        if column.name in WEATHER_VARIABLES and not source.is_message:
            cause += f"; state another unit with --unit {column.name}=UNIT"
    elif first < column.low and column.low >= 0:
        cause = "must be more than zero" if first == 0 else "is negative"
    else:
        cause = "is too large"
    raise source.error_at(outside, header, cause)
