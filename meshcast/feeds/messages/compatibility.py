"""Hands a message in a rare form to the file reader, so that programs that send one keep working.

The rare forms are those of spreadsheets, and those whose meaning depends on the other readings:
decimal commas, accounting signs, ids with digit grouping, day-first or month-first dates, several
readings in an hour that daylight saving repeats, any in one that it skips, and a mix of forms
within one field. This costs milliseconds a message. Add no forms here.
"""

from dataclasses import replace
from typing import Any

import pandas as pd

from meshcast.feeds.cleaning.parsed import Parsed
from meshcast.feeds.cleaning.validation import ValidationContext, apply_rules
from meshcast.feeds.files.table import source_from_frame
from meshcast.feeds.messages.readings import MessageReadings
from meshcast.feeds.parse import parse
from meshcast.feeds.source import MESSAGE_NAME, ReadOptions
from meshcast.workspace.schema import Kind


def read_with_file_reader(
    kind: Kind, readings: MessageReadings, message: int, context: ValidationContext
) -> Parsed:
    """Raises a `MeshcastError` if the message is bad. May set the context's mesh level."""
    rows = readings.rows_of(message)
    columns = {
        name: _as_series(column.at(rows).values)
        for name, column in readings.columns.items()
        if name in readings.keys[message]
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
