"""Reads a JSON message of events: one object, or a list of them."""

from dataclasses import replace

import msgspec
import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.feeds.files.table import source_from_frame
from meshcast.feeds.source import MESSAGE_NAME, Source


class EventMessage(msgspec.Struct, forbid_unknown_fields=True):
    """One event. Times are ISO 8601, on the workspace's clock unless they have an offset."""

    name: str
    start: str
    end: str | None = None
    venue: str | None = None
    lat: float | None = None
    lon: float | None = None
    site: str | None = None
    attendance: float | None = None
    issued: str | None = None
    id: str | int | None = None
    status: str | None = None


def read_message(body: bytes) -> Source:
    """Raises a `MeshcastError` that names the field at fault."""
    try:
        decoded = msgspec.json.decode(body, type=EventMessage | list[EventMessage])
    except (msgspec.MsgspecError, UnicodeError) as error:
        raise MeshcastError(f"{MESSAGE_NAME} is not an event or a list of them: {error}.") from None
    return source_of(decoded if isinstance(decoded, list) else [decoded])


def source_of(events: list[EventMessage]) -> Source:
    """Events as a table, about which nothing is inferred."""
    if not events:
        raise MeshcastError(f"{MESSAGE_NAME} has no events.")
    table = pd.DataFrame(map(msgspec.structs.asdict, events), dtype=object)
    return replace(source_from_frame(table, MESSAGE_NAME, "event"), is_message=True)
