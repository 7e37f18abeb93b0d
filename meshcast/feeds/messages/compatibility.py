"""Hands a message in a rare form to the file reader, so that programs that send one keep working.

The rare forms are a spreadsheet's escapes and ids with digit grouping, several readings in an hour
that daylight saving repeats, any in one that it skips, a mix of forms within one field, and a void
beside values that need `whole_field.py`. This costs milliseconds a message. Add no forms here.
"""

from dataclasses import replace
from typing import Any

import pandas as pd

from meshcast.arrays import Ints
from meshcast.feeds.cleaning.parsed import Parsed
from meshcast.feeds.cleaning.validation import ValidationContext, apply_rules
from meshcast.feeds.files.table import source_from_frame
from meshcast.feeds.messages.columns import Table
from meshcast.feeds.messages.readings import CORRECTION_FIELDS, MessageReadings
from meshcast.feeds.parse import parse
from meshcast.feeds.source import MESSAGE_NAME, ReadOptions
from meshcast.workspace.schema import POS, Kind


def read_with_file_reader(
    table: Table, readings: MessageReadings, message: int, context: ValidationContext
) -> tuple[pd.DataFrame, list[str]]:
    """A message's rows, and the notes for its sender.

    Raises a `MeshcastError` if the message is bad. May set the context's mesh level.
    """
    rows = readings.rows_of(message)
    if table.kind is not POS or set(CORRECTION_FIELDS).isdisjoint(readings.keys[message]):
        parsed = read_as_file(table.kind, readings, rows, context)
        return parsed.rows, parsed.notes
    # The file reader knows neither voids nor versions, so those come from the table.
    own = table.frame(readings.messages == message)
    is_void = own["void"].notna().to_numpy()
    voids = own[is_void & own["receipt"].notna()].assign(grain="receipt")
    if is_void.all():
        return POS.conform(voids), []
    parsed = read_as_file(POS, readings, rows[~is_void], context)
    corrections = own[~is_void].iloc[parsed.rows.index].set_index(parsed.rows.index)
    sales = parsed.rows.assign(**{name: corrections[name] for name in CORRECTION_FIELDS})
    return POS.conform(pd.concat([sales, voids], ignore_index=True)), parsed.notes


def read_as_file(
    kind: Kind, readings: MessageReadings, rows: Ints, context: ValidationContext
) -> Parsed:
    """Read some rows of one message as a file's."""
    keys = set(readings.keys[readings.messages[rows[0]]]).difference(CORRECTION_FIELDS)
    columns = {
        name: _as_series(column.at(rows).values)
        for name, column in readings.columns.items()
        if name in keys
    }
    source = source_from_frame(pd.DataFrame(columns), MESSAGE_NAME, unit="reading")
    source = replace(source, is_message=True)
    parsed = parse(source, kind, context.clock.timezone, ReadOptions())
    apply_rules(parsed, kind, context)
    return parsed


def _as_series(values: list[Any]) -> pd.Series:
    # Numbers beside text or gaps stay as they are, so that a long id keeps its digits.
    only_numbers = set(map(type, values)) <= {int, float}
    return pd.Series(values, dtype=None if only_numbers else object)
