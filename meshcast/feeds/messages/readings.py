"""Parses the JSON of a batch of messages, and lays their readings out as columns of raw values.

A message is one object or a list of objects. An object holds one reading, or several as parallel
arrays beside the values that they share.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from meshcast.arrays import Bools, Ints
from meshcast.errors import MeshcastError, listing
from meshcast.feeds.columns.matching import fields_of
from meshcast.feeds.messages.verdicts import Verdicts
from meshcast.feeds.source import MESSAGE_NAME, more_rows
from meshcast.workspace.schema import POS, Kind

JsonObject = dict[str, Any]

COMPLETE_UNTIL = "complete_until"  # a POS field that is about the site, not about a reading
CORRECTION_FIELDS = ("updated", "void", "connector")  # POS fields that files do not have
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
_JSON_ERRORS = (msgspec.MsgspecError, UnicodeDecodeError, RecursionError)
_SHALLOW_DECODER = msgspec.json.Decoder(dict[str, msgspec.Raw] | list[dict[str, msgspec.Raw]])
# Replies quote what the sender wrote, so these keep them short.
_MOST_FIELDS_NAMED = 12
_LONGEST_QUOTE = 60
_POS_READING_FIELDS = frozenset({*fields_of(POS), "void"} - {"site"})


@dataclass(frozen=True)
class RawColumn:
    """One field's JSON values. A value that an object's readings share is held only once."""

    values: list[Any]
    types: set[type]  # at least those of the values
    # (rows,): where each row's value is in `values`. None if there is a value for each row.
    positions: Ints | None = None

    def per_row(self, per_value: NDArray[Any]) -> NDArray[Any]:
        return per_value if self.positions is None else per_value[self.positions]

    def value_at(self, row: int) -> Any:
        return self.values[row if self.positions is None else self.positions[row]]

    def at(self, rows: Ints) -> "RawColumn":
        positions = rows if self.positions is None else self.positions[rows]
        return RawColumn([self.values[position] for position in positions.tolist()], self.types)


@dataclass(frozen=True)
class MessageReadings:
    """The readings of a batch, one a row, in the order in which they were sent."""

    columns: dict[str, RawColumn]  # of the fields that any message has
    messages: Ints  # (rows,): the message that each row is from
    starts: Ints  # (messages + 1,): each message's first row, and then the number of rows
    keys: list[tuple[str, ...]]  # the JSON keys of each message
    verdicts: Verdicts
    # For each object with `complete_until`: its message, and its raw `site` and that time.
    statements: list[tuple[int, Any, Any]]

    def __len__(self) -> int:
        return len(self.messages)

    def rows_of(self, message: int) -> Ints:
        return np.arange(self.starts[message], self.starts[message + 1])

    def may_hold_voids(self, rows: Iterable[int]) -> bool:
        raw = self.columns.get("void")
        return raw is not None and any(raw.value_at(row) not in (None, False) for row in rows)

    def has_field(self, name: str) -> Bools:
        """(messages,): whether any of the message's objects has the key, even with a null."""
        return np.array([name in keys for keys in self.keys], bool)

    def place(self, row: int) -> str:
        return f"reading {row - self.starts[self.messages[row]] + 1}"

    def by_message(self, chosen: Bools) -> Iterator[tuple[int, int, int]]:
        """For each message with chosen rows: its number, the first such row and their count."""
        if chosen.any():
            rows = np.flatnonzero(chosen)
            messages, firsts, counts = np.unique(
                self.messages[rows], return_index=True, return_counts=True
            )
            yield from zip(messages.tolist(), rows[firsts].tolist(), counts.tolist(), strict=True)

    def refuse(self, wrong: Bools, name: str, cause: str) -> None:
        """Refuse each message that has wrong rows, and name the first of them."""
        for _, row, count in self.by_message(wrong):
            self.refuse_row(row, name, cause, count)

    def refuse_row(self, row: int, name: str, cause: str, count: int = 1) -> None:
        column = self.columns.get(name)
        shown = quoted(column.value_at(row) if column else None)
        more = more_rows(count - 1)
        self.verdicts.refuse(
            int(self.messages[row]),
            f"{MESSAGE_NAME} {self.place(row)}, column {name}: {shown} {cause}.{more}",
        )


def quoted(value: object) -> str:
    """A JSON value as an error shows it."""
    if isinstance(value, list | dict):
        return "an array" if isinstance(value, list) else "an object"
    text = "" if value is None else str(value)
    text = text.lower() if isinstance(value, bool) else text
    return f'"{text[:_LONGEST_QUOTE]}"' if text.strip() else "an empty value"


def message_fields(kind: Kind) -> list[str]:
    """The fields that a message of this kind may have."""
    return (
        [*fields_of(kind), *CORRECTION_FIELDS, COMPLETE_UNTIL] if kind is POS else fields_of(kind)
    )


def parse_readings(
    kind: Kind, bodies: Sequence[bytes | None], default_site: str | None = None
) -> MessageReadings:
    """Refuses messages that are malformed or lack a field, and notes the fields that are ignored.

    `default_site` stands for the site in a message that has no such key.
    """
    verdicts = Verdicts(len(bodies))
    objects: list[JsonObject] = []
    message_of_object: list[int] = []
    keys_of_message: list[tuple[str, ...]] = [()] * len(bodies)
    statements: list[tuple[int, Any, Any]] = []
    # A feed repeats the same keys in every message, so each set of them is checked once.
    notes_by_keys: dict[tuple[str, ...], list[str]] = {}
    for message, body in enumerate(bodies):
        try:
            found, keys = _parse_json(kind, body or b"")
            if default_site is not None and "site" not in keys:
                found = [entry | {"site": default_site} for entry in found]
                keys = (*keys, "site")
            if keys not in notes_by_keys:
                notes_by_keys[keys] = _check_keys(kind, keys)
        except MeshcastError as error:
            verdicts.refuse(message, str(error))
            continue
        if notes_by_keys[keys]:
            verdicts.notes[message] += notes_by_keys[keys]
        keys_of_message[message] = keys
        if kind is POS and COMPLETE_UNTIL in keys:
            statements += [
                (message, entry.get("site"), entry[COMPLETE_UNTIL])
                for entry in found
                if entry.get(COMPLETE_UNTIL) is not None
            ]
            found = [entry for entry in found if not _only_states_completeness(entry)]
        objects += found
        message_of_object += [message] * len(found)

    present = {key for keys in notes_by_keys for key in keys} - {COMPLETE_UNTIL}
    fields = {
        name: [entry.get(name) for entry in objects]
        for name in message_fields(kind)
        if name in present
    }
    types = {name: set(map(type, values)) for name, values in fields.items()}
    arrays = {name: values for name, values in fields.items() if list in types[name]}
    counts = _reading_counts(arrays, message_of_object, verdicts)
    object_of_row = np.repeat(np.arange(len(objects)), counts) if arrays else None
    columns = {
        name: _flattened(values, counts)
        if name in arrays
        else RawColumn(values, types[name], object_of_row)
        for name, values in fields.items()
    }
    messages = np.repeat(np.array(message_of_object, np.int64), counts)
    starts = np.searchsorted(messages, np.arange(len(bodies) + 1))
    return MessageReadings(columns, messages, starts, keys_of_message, verdicts, statements)


def ignored_fields_note(names: Sequence[str]) -> str:
    return f"{MESSAGE_NAME}: columns not used: {_listed(names)}."


def _parse_json(kind: Kind, body: bytes) -> tuple[list[JsonObject], tuple[str, ...]]:
    """A message's objects, and all their keys."""
    body = body.removeprefix(_BYTE_ORDER_MARK)
    try:
        parsed = msgspec.json.decode(body)
    except _JSON_ERRORS as error:
        try:
            parsed = _parse_known_fields(kind, body)
        except _JSON_ERRORS:
            raise MeshcastError(f"{MESSAGE_NAME} is not valid JSON: {error}.") from None
    if isinstance(parsed, dict):
        return [parsed], tuple(parsed)
    if not isinstance(parsed, list) or set(map(type, parsed)) != {dict}:
        raise MeshcastError(f"{MESSAGE_NAME} must be an object, or a list of one or more objects.")
    return parsed, tuple(sorted(set().union(*parsed)))


def _parse_known_fields(kind: Kind, body: bytes) -> list[JsonObject]:
    """Leaves ignored fields unparsed, since their text need not even be UTF-8."""
    parsed = _SHALLOW_DECODER.decode(body)
    fields = message_fields(kind)
    return [
        {key: msgspec.json.decode(raw) if key in fields else None for key, raw in entry.items()}
        for entry in (parsed if isinstance(parsed, list) else [parsed])
    ]


def _check_keys(kind: Kind, keys: tuple[str, ...]) -> list[str]:
    """Raises if a field that the kind needs is absent. Returns the notes for the sender."""
    given = {*keys, "time"} if "date" in keys else set(keys)
    needs: list[tuple[str, ...]] = [(column.name,) for column in kind.columns if column.required]
    needs.append(kind.one_of)
    if kind is POS and (_only_states_completeness(keys) or {"void", "receipt"} <= given):
        needs = [("site",)]
    for alternatives in needs:
        if alternatives and given.isdisjoint(alternatives):
            wanted = " or ".join(alternatives)
            raise MeshcastError(
                f"{MESSAGE_NAME} has no column {wanted}; it has {_listed(keys) or 'none'}."
            )
    fields = message_fields(kind)
    ignored = [key for key in keys if key not in fields]
    return [ignored_fields_note(ignored)] if ignored else []


def _only_states_completeness(keys: Collection[str]) -> bool:
    """Whether an object with these keys has `complete_until`, and no reading."""
    return COMPLETE_UNTIL in keys and _POS_READING_FIELDS.isdisjoint(keys)


def _reading_counts(
    arrays: dict[str, list[Any]], message_of_object: list[int], verdicts: Verdicts
) -> Ints:
    """(objects,): how many readings each holds. Refuses arrays of different lengths."""
    lengths: dict[int, dict[str, int]] = {}
    for name, values in arrays.items():
        for number, value in enumerate(values):
            if type(value) is list:
                lengths.setdefault(number, {})[name] = len(value)
    counts = np.ones(len(message_of_object), np.int64)
    for number, by_field in sorted(lengths.items()):
        if len(distinct := set(by_field.values())) == 1:
            counts[number] = distinct.pop()
            continue
        counts[number] = 0
        found = ", ".join(f"{name} has {length}" for name, length in by_field.items())
        verdicts.refuse(
            message_of_object[number], f"{MESSAGE_NAME} has arrays of different lengths: {found}."
        )
    return counts


def _flattened(values_by_object: list[Any], counts: Ints) -> RawColumn:
    values: list[Any] = []
    for value, count in zip(values_by_object, counts.tolist(), strict=True):
        if count:
            values += value if type(value) is list else [value] * count
    return RawColumn(values, _types_of(values))


def _types_of(values: list[Any]) -> set[type]:
    # Most arrays are all text or all numbers, which msgspec confirms several times faster.
    for list_type, types in ((list[str], {str}), (list[float], {int, float})):
        with suppress(msgspec.ValidationError):
            msgspec.convert(values, list_type)
            return set(types)
    return set(map(type, values))


def _listed(keys: Sequence[str]) -> str:
    return listing((key[:_LONGEST_QUOTE] for key in keys), most=_MOST_FIELDS_NAMED)
