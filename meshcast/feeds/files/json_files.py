"""Reads JSON and JSON Lines files into a table."""

import json
import re
from dataclasses import replace
from typing import Any

import msgspec
import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.feeds.files.table import source_from_frame
from meshcast.feeds.source import ReadReport, Source, WrongKindError

Record = dict[str, Any]
_IGNORED_LINE = re.compile(r"\s*(?:```|//|$)")  # a Markdown fence, a comment or a blank line
# Any fences and comments, then the start of an object or of a list of objects.
_JSON_START = re.compile(rb'(?:\s*(?:```|//).*)*\s*(?:\{\s*["}]|\[\s*[{\]])')
_VALUE_START = re.compile(r"[^\s,]")


def is_json(content: bytes) -> bool:
    """Whether UTF-8 text starts like JSON. The rest is not checked."""
    return bool(_JSON_START.match(content[:4096]))


def decode(name: str, content: bytes) -> list[Record]:
    """The objects in a file that holds a list of objects, one on each line, or a single one."""
    try:
        try:
            values = msgspec.json.Decoder().decode_lines(content)
        except msgspec.MsgspecError:
            values = _decode_leniently(content.decode())
    except json.JSONDecodeError as error:
        raise MeshcastError(f"{name} line {error.lineno} is not valid JSON: {error.msg}.") from None
    except (RecursionError, ValueError):
        raise MeshcastError(f"{name} is nested too deeply, or has too long a number.") from None
    records = []
    for value in values:
        records += value if isinstance(value, list) else [value]
    if not records or not all(isinstance(record, dict) for record in records):
        raise WrongKindError(f"{name} must hold JSON objects, one for each row.")
    return records


def _decode_leniently(text: str) -> list[Any]:
    """Allows NaN, which Python programs write, comment lines, and commas between the lines."""
    # Ignored lines are emptied, not removed, so that errors give the right line number.
    lines = ("" if _IGNORED_LINE.match(line) else line for line in re.split(r"\r\n?|\n", text))
    text = "\n".join(lines)
    decoder = json.JSONDecoder()
    values = []
    position = 0
    while start := _VALUE_START.search(text, position):
        value, position = decoder.raw_decode(text, start.start())
        values.append(value)
    return values


def read_records(name: str, records: list[Record], file_format: str) -> Source:
    """A table with a row for each object, or for each position of an object's parallel arrays."""
    # With dtype object, a long integer id in a column with nulls is not rounded to a float.
    table = pd.DataFrame(_unwrapped(records), dtype=object)
    types = {key: set(map(type, column)) for key, column in table.items()}
    arrays = [key for key in types if _holds_arrays(table[key], types[key])]
    if len(arrays) > 1:
        try:
            table = table.explode(arrays)
        except ValueError:
            raise MeshcastError(f"{name} has arrays of different lengths.") from None
    for key, column_types in types.items():
        if column_types & {list, dict}:
            table[key] = table[key].map(_nested_as_text)
    return replace(source_from_frame(table, name, "record"), report=ReadReport(file_format))


def _unwrapped(records: list[Record]) -> list[Record]:
    """If a single object wraps the list of rows, those rows with the object's other fields.

    >>> _unwrapped([{"site": "a", "data": [{"sales": 1}, {"sales": 2}]}])
    [{'site': 'a', 'sales': 1}, {'site': 'a', 'sales': 2}]
    """
    if len(records) != 1:
        return records
    wrapper = records[0]
    lists = [value for value in wrapper.values() if value and isinstance(value, list)]
    if len(lists) != 1 or not all(isinstance(entry, dict) for entry in lists[0]):
        return records
    rows = lists[0]
    shared = {key: value for key, value in wrapper.items() if value is not rows}
    return [shared | row for row in rows]


def _holds_arrays(column: pd.Series, types: set[type]) -> bool:
    """Whether every value is a non-empty list of scalars."""
    return types == {list} and all(
        array and not isinstance(array[0], list | dict) for array in column
    )


def _nested_as_text(value: Any) -> Any:
    return str(value) if isinstance(value, list | dict) else value
