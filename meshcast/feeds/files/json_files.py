"""JSON and JSON Lines files."""

import json
import re
from dataclasses import replace
from typing import Any

import msgspec
import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.feeds.files.table import from_frame
from meshcast.feeds.source import ReadReport, Source, WrongKindError

Record = dict[str, Any]
_NOT_DATA = re.compile(r"\s*(?:```|//|$)")


def is_json(content: bytes) -> bool:
    return bool(re.match(rb'(?:\s*(?:```|//).*)*\s*(?:\{\s*["}]|\[\s*[{\]])', content[:4096]))


def decode(name: str, content: bytes) -> list[Record]:
    """The objects of a list, of the lines, or the file's only one."""
    try:
        try:
            values = msgspec.json.Decoder().decode_lines(content)
        except msgspec.MsgspecError:
            values = _decode_leniently(content.decode())
    except json.JSONDecodeError as error:
        raise MeshcastError(f"{name} line {error.lineno} is not valid JSON: {error.msg}.") from None
    except (RecursionError, ValueError):
        raise MeshcastError(f"{name} is nested too deeply, or has too long a number.") from None
    records = [
        entry for value in values for entry in (value if isinstance(value, list) else [value])
    ]
    if not records or not all(isinstance(record, dict) for record in records):
        raise WrongKindError(f"{name} must hold JSON objects, one for each row.")
    return records


def _decode_leniently(text: str) -> list[Any]:
    """Allows NaN, which Python programs write, comment lines, and commas between the lines."""
    lines = ("" if _NOT_DATA.match(line) else line for line in re.split(r"\r\n?|\n", text))
    text, decoder, gap = "\n".join(lines), json.JSONDecoder(), re.compile(r"[^\s,]")
    values, position = [], 0
    while start := gap.search(text, position):
        value, position = decoder.raw_decode(text, start.start())
        values.append(value)
    return values


def read_records(name: str, records: list[Record], form: str) -> Source:
    """An object is a row, or with parallel arrays several; or it wraps the list of rows."""
    if len(records) == 1:
        lists = [value for value in records[0].values() if value and isinstance(value, list)]
        if len(lists) == 1 and all(isinstance(entry, dict) for entry in lists[0]):
            shared = {key: value for key, value in records[0].items() if value is not lists[0]}
            records = [shared | entry for entry in lists[0]]
    # As objects, so that a long id beside a gap keeps its digits.
    table = pd.DataFrame(records, dtype=object)
    types = {key: set(map(type, column)) for key, column in table.items()}
    if len(arrays := [key for key in types if _holds_arrays(table[key], types[key])]) > 1:
        try:
            table = table.explode(arrays)
        except ValueError:
            raise MeshcastError(f"{name} has arrays of different lengths.") from None
    for key, found in types.items():
        if found & {list, dict}:
            table[key] = table[key].map(lambda v: str(v) if isinstance(v, list | dict) else v)
    return replace(from_frame(table, name, "record"), account=ReadReport(form))


def _holds_arrays(column: pd.Series, types: set[type]) -> bool:
    return types == {list} and all(v and not isinstance(v[0], list | dict) for v in column)
