"""JSON messages into checked canonical rows, for HTTP and Kafka alike. Start at `decoder.py`."""

from typing import Any

import msgspec
import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.feeds.columns.matching import fields_of
from meshcast.feeds.files.table import from_frame
from meshcast.feeds.source import MESSAGE, Source
from meshcast.workspace.schema import Kind

_PLAIN = {str, int, float, type(None)}


def read_message(body: bytes, kind: Kind) -> Source:
    """Fields that are not canonical columns are ignored."""
    try:
        message = msgspec.json.decode(body.removeprefix(b"\xef\xbb\xbf"))
    except (msgspec.MsgspecError, UnicodeDecodeError, RecursionError) as error:
        raise MeshcastError(f"{MESSAGE} is not valid JSON: {error}.") from None
    objects = message if isinstance(message, list) else [message]
    if not objects or not all(isinstance(entry, dict) for entry in objects):
        raise MeshcastError(f"{MESSAGE} must be an object, or a list of one or more objects.")
    present = set().union(*objects)
    columns: dict[str, list[Any]] = {name: [] for name in fields_of(kind) if name in present}
    for entry in objects:
        lengths = {name: len(entry[name]) for name in columns if isinstance(entry.get(name), list)}
        if len(set(lengths.values())) > 1:
            found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
            raise MeshcastError(f"{MESSAGE} has arrays of different lengths: {found}.")
        count = next(iter(lengths.values()), 1)
        for name, values in columns.items():
            values.extend(entry[name] if name in lengths else [entry.get(name)] * count)
    table = pd.DataFrame({name: _column(name, values) for name, values in columns.items()})
    return from_frame(table, MESSAGE, unit="reading")


def _column(name: str, values: list[Any]) -> pd.Series:
    types = set(map(type, values))
    if not types <= _PLAIN:
        number = next(n for n, value in enumerate(values, 1) if type(value) not in _PLAIN)
        raise MeshcastError(
            f"{MESSAGE} reading {number}, column {name}: expected text or a number."
        )
    # Numbers beside text or gaps stay as they are, so that a long id keeps its digits.
    return pd.Series(values, dtype=None if types in ({int}, {float}, {int, float}) else object)
