"""Turns columns of raw JSON values into typed arrays, and refuses messages with a bad value.

The fields are those that `workspace/schema.py` declares for the kind, and a field's type picks its
parser. Each distinct value of a batch is parsed once.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from types import NoneType
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from meshcast.arrays import Bools, Floats, Ints
from meshcast.feeds.messages import scalars, whole_field
from meshcast.feeds.messages.known_cells import KnownCells
from meshcast.feeds.messages.readings import MessageReadings, RawColumn, ignored_fields_note
from meshcast.feeds.messages.scalars import NO_TIME, Form
from meshcast.workspace.schema import TIME, Column, Kind

Parser = Callable[[Any], tuple[Any, Form]]
FieldReader = Callable[[list[Any]], list[Any]]  # one of `whole_field.py`

IDS = ("site", "cell", "receipt")
_NUMERIC_TYPES = {int, float, NoneType}
_SCALAR_TYPES = _NUMERIC_TYPES | {str}
_LARGEST_WITHOUT_THOUSANDS = 999
_EMPTY = {"number": np.nan, "time": NO_TIME, "text": -1}


@dataclass
class Table:
    """A batch's rows in canonical columns, as plain arrays, which cost far less than pandas."""

    kind: Kind
    cells: KnownCells
    whole_day: Bools  # (rows,): whether the row has a date and no time of day
    # Each is (rows,). Numbers are floats, with NaN for none. Times are microseconds since 1970,
    # with `NO_TIME`. Texts are codes into `labels`, or into `cells` for a category, with -1.
    arrays: dict[str, NDArray[Any]] = field(default_factory=dict)
    labels: dict[str, list[str]] = field(default_factory=dict)

    def is_empty(self, column: Column) -> Bools:
        values = self.arrays[column.name]
        empty: Bools = (
            np.isnan(values) if column.type == "number" else values == _EMPTY[column.type]
        )
        return empty

    def frame(self, kept: Bools) -> pd.DataFrame:
        rows = slice(None) if kept.all() else np.flatnonzero(kept)
        columns: dict[str, Any] = {}
        for column in self.kind.columns:
            values = self.arrays[column.name][rows]
            if column.dtype == "category":
                dtype = self.cells.dtype
                columns[column.name] = pd.Categorical.from_codes(
                    values, dtype=dtype, validate=False
                )
            elif column.type == "text":
                labels = pa.array(self.labels.get(column.name, []), pa.large_string())
                texts = labels.take(pa.array(values, mask=values < 0))
                columns[column.name] = pd.array(texts, "str")
            elif column.type == "time":
                columns[column.name] = as_times(values).array
            else:
                columns[column.name] = values
        return pd.DataFrame(columns, copy=False)


def as_times(microseconds: Ints) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(microseconds, dtype=TIME)


def parse_columns(
    kind: Kind, readings: MessageReadings, zone: ZoneInfo, cells: KnownCells
) -> Table:
    """The rows of refused and deferred messages stay in the table, with meaningless values."""
    raw = {name: _scalars_only(readings, name) for name in readings.columns}
    table = Table(kind, cells, np.zeros(len(readings), bool))
    for column in kind.columns:
        name = column.name
        if name == "time" and len(readings) and not raw.keys().isdisjoint(("time", "date")):
            table.arrays[name], table.whole_day = _row_times(readings, raw, zone)
        elif name not in raw:
            table.arrays[name] = np.full(len(readings), _EMPTY[column.type])
        elif name == "void":
            flags, codes, _ = _parse_distinct(readings, name, raw[name], scalars.parse_flag)
            table.arrays[name] = np.array(flags, float)[codes]
        elif column.type == "number":
            table.arrays[name] = _numbers(readings, column, raw[name])
        elif column.type == "time":
            parser = partial(
                scalars.parse_time if column.in_files else scalars.parse_plain_time, zone=zone
            )
            reader = partial(whole_field.read_times, zone=zone)
            table.arrays[name] = _times(readings, name, raw[name], parser, reader)[0]
        elif column.dtype == "category":
            table.arrays[name] = _cell_codes(readings, name, raw[name], cells)
        else:
            table.arrays[name], table.labels[name] = _texts(readings, name, raw[name])
    for column in kind.columns:
        if column.required and (empty := table.is_empty(column)).any():
            empty &= readings.verdicts.still_accepted(readings.messages)
            if column.name == "time" and "void" in table.arrays:
                empty &= np.isnan(table.arrays["void"])  # a void needs no time
            readings.refuse(empty, column.name, "is not allowed here")
    return table


def _scalars_only(readings: MessageReadings, name: str) -> RawColumn:
    """Refuses objects, nested arrays and misplaced booleans, and puts None in their place."""
    raw = readings.columns[name]
    allowed = _SCALAR_TYPES | {bool} if name == "void" else _SCALAR_TYPES
    if raw.types <= allowed:
        return raw
    is_scalar = [type(value) in allowed for value in raw.values]
    readings.refuse(~raw.per_row(np.array(is_scalar, bool)), name, "is not text or a number")
    values = [value if ok else None for value, ok in zip(raw.values, is_scalar, strict=True)]
    return replace(raw, values=values)


def _numbers(readings: MessageReadings, column: Column, raw: RawColumn) -> Floats:
    numbers = _as_floats(raw)
    if numbers is None:
        has_thousands = column.high > _LARGEST_WITHOUT_THOUSANDS
        parser = partial(scalars.parse_number, has_thousands=has_thousands)
        # Only text goes to the parser, so that one loose message does not slow its whole batch.
        is_float = np.array([type(value) is float for value in raw.values], bool)
        floats = [value if type(value) is float else None for value in raw.values]
        numbers = raw.per_row(np.array(floats, float))
        rows = np.flatnonzero(~raw.per_row(is_float))
        unread: set[int] = set()
        parsed, codes, _ = _parse_distinct(
            readings, column.name, raw.at(rows), parser, rows, unread
        )
        numbers[rows] = np.array(parsed, float)[codes]
        reader = partial(whole_field.read_numbers, has_thousands=has_thousands)
        for row, number in _read_by_message(readings, column.name, raw, reader, unread):
            numbers[row] = number
    outside = (numbers < column.low) | (numbers > column.high)
    for _, row, count in readings.by_message(outside):
        readings.refuse_row(row, column.name, _range_cause(column, numbers[row]), count)
    return numbers


def _as_floats(raw: RawColumn) -> Floats | None:
    if not raw.types <= _NUMERIC_TYPES:
        return None
    try:
        if NoneType in raw.types:
            return raw.per_row(np.array(raw.values, float))
        return raw.per_row(np.fromiter(raw.values, float, len(raw.values)))  # faster
    except OverflowError:  # an integer of hundreds of digits
        return None


def _range_cause(column: Column, number: float) -> str:
    if column.high <= _LARGEST_WITHOUT_THOUSANDS:
        return f"is outside {round(column.low)} to {round(column.high)} {column.unit}"
    return "is negative" if number < 0 <= column.low else "is too large"


def _texts(readings: MessageReadings, name: str, raw: RawColumn) -> tuple[Ints, list[str]]:
    """Each row's code, and the labels that the codes point to."""
    parser = scalars.parse_id if name in IDS else scalars.parse_text
    parsed, codes, forms = _parse_distinct(readings, name, raw, parser)
    _defer_mixed_forms(readings, forms)
    labels = [text for text in dict.fromkeys(parsed) if text is not None]
    code_of = {text: code for code, text in enumerate(labels)}
    return np.array([code_of.get(text, -1) for text in parsed], np.int64)[codes], labels


def _cell_codes(readings: MessageReadings, name: str, raw: RawColumn, cells: KnownCells) -> Ints:
    codes = cells.find(raw, readings.starts)
    if len(rows := np.flatnonzero(codes < 0)):
        forms = np.full(len(codes), Form.PLAIN, np.int8)
        ids, id_of_row, forms[rows] = _parse_distinct(
            readings, name, raw.at(rows), scalars.parse_id, rows
        )
        _defer_mixed_forms(readings, forms)
        codes[rows] = cells.add(ids)[id_of_row]
    return codes


def _row_times(
    readings: MessageReadings, raw: dict[str, RawColumn], zone: ZoneInfo
) -> tuple[Ints, Bools]:
    """Each row's time, from `time`, `date` or both, and whether it stands for a whole day."""
    if "date" not in raw:
        times, forms = _times(
            readings,
            "time",
            raw["time"],
            partial(scalars.parse_time, zone=zone),
            partial(whole_field.read_times, zone=zone),
        )
    else:
        rows = np.arange(len(readings))
        dates = raw["date"].at(rows).values
        clocks = raw["time"].at(rows).values if "time" in raw else [None] * len(rows)
        # As text, since 18 and 18.0 are equal in Python and only the first is a time of day.
        texts = ([None if v is None else str(v) for v in values] for values in (dates, clocks))
        pairs = RawColumn(list(zip(*texts, strict=True)), {tuple})
        times, forms = _times(
            readings,
            "time",
            pairs,
            partial(scalars.parse_date_and_time, zone=zone),
            partial(whole_field.read_dates_and_times, zone=zone),
        )
    _defer_mixed_forms(readings, forms, among=times != NO_TIME)
    # A lone reading in a repeated hour is in its first pass. Among several, their order decides.
    for message, _, count in readings.by_message(forms == Form.REPEATED_HOUR):
        if count > 1:
            readings.verdicts.deferred.add(message)
    if "date" in raw:
        _note_unused_dates(readings, forms)
    return times, (forms == Form.DAY_IN_TIME) | (forms == Form.DAY_IN_DATE)


def _note_unused_dates(readings: MessageReadings, forms: Ints) -> None:
    unused = np.isin(forms, (Form.PLAIN, Form.DAY_IN_TIME, Form.REPEATED_HOUR))
    unused &= readings.has_field("date")[readings.messages]
    unused &= readings.verdicts.still_accepted(readings.messages)
    for message, _, _ in readings.by_message(unused):
        readings.verdicts.notes[message].append(ignored_fields_note(["date"]))


def _times(
    readings: MessageReadings, name: str, raw: RawColumn, parser: Parser, reader: FieldReader
) -> tuple[Ints, Ints]:
    unread: set[int] = set()
    parsed, codes, forms = _parse_distinct(readings, name, raw, parser, unread=unread)
    times = np.array([NO_TIME if time is None else time for time in parsed], np.int64)[codes]
    for row, (time, form) in _read_by_message(readings, name, raw, reader, unread):
        times[row] = time
        forms[row] = form
    return times, forms


def _read_by_message(
    readings: MessageReadings, name: str, raw: RawColumn, reader: FieldReader, messages: set[int]
) -> Iterator[tuple[int, Any]]:
    """Each row of these messages, with its value. A message that fails is refused or deferred."""
    verdicts = readings.verdicts
    for message in messages.difference(verdicts.errors):
        rows = range(*readings.starts[message : message + 2].tolist())
        try:
            if readings.may_hold_voids(rows):  # their values have no say in how the rest are read
                raise scalars.RareFormError
            yield from zip(rows, reader([raw.value_at(row) for row in rows]), strict=True)
        except whole_field.BadValuesError as error:
            first = rows[error.positions[0]]
            readings.refuse_row(first, error.field or name, str(error), len(error.positions))
        except scalars.RareFormError:
            verdicts.deferred.add(message)


def _parse_distinct(
    readings: MessageReadings,
    name: str,
    raw: RawColumn,
    parser: Parser,
    rows: Ints | None = None,
    unread: set[int] | None = None,
) -> tuple[list[Any], Ints, Ints]:
    """The parsed distinct values, each row's position among them, and each row's `Form`.

    A value that is bad or in a rare form gives None, and its messages are refused or deferred.
    With `unread`, they are added to that instead of being deferred. `rows` says which of the
    batch's rows `raw` holds, if not all.
    """
    # 7 and 7.0 are one key in a dict, but they are different forms.
    keys = [(type(v), v) for v in raw.values] if float in raw.types else raw.values
    distinct = dict(zip(keys, raw.values, strict=True))
    code_of = {key: code for code, key in enumerate(distinct)}
    codes = raw.per_row(np.fromiter(map(code_of.__getitem__, keys), np.int64, len(keys)))

    parsed: list[Any] = [None] * len(distinct)
    forms = [Form.PLAIN] * len(distinct)
    causes: dict[int, tuple[str, str]] = {}  # each with its field
    rare = []
    for code, value in enumerate(distinct.values()):
        try:
            parsed[code], forms[code] = parser(value)
        except scalars.BadValueError as error:
            causes[code] = error.field or name, str(error)
        except scalars.RareFormError:
            rare.append(code)

    if causes or rare:
        code_of_row = np.full(len(readings), -1)
        code_of_row[slice(None) if rows is None else rows] = codes
        for _, row, count in readings.by_message(np.isin(code_of_row, list(causes))):
            readings.refuse_row(row, *causes[code_of_row[row]], count)
        left = readings.verdicts.deferred if unread is None else unread
        left.update(readings.messages[np.isin(code_of_row, rare)].tolist())
    return parsed, codes, np.array(forms, np.int8)[codes]


def _defer_mixed_forms(readings: MessageReadings, forms: Ints, among: Bools | None = None) -> None:
    if forms.any():
        messages = readings.messages
        if among is not None:
            messages = messages[among]
            forms = forms[among]
        mixed = (forms[1:] != forms[:-1]) & (messages[1:] == messages[:-1])
        readings.verdicts.deferred.update(messages[1:][mixed].tolist())
