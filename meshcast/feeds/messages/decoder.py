"""Decodes a batch of JSON messages. HTTP passes a batch of one, and Kafka a batch of many.

The steps are `readings.py` (JSON to raw columns), `columns.py` (raw values to typed ones) and
`rules.py` (checks across fields and rows). Each works on the whole batch at once, and a message's
verdict and rows never depend on the other messages.

To add a field, declare its `Column` in `workspace/schema.py`. To add a kind, declare its `Kind`
there, and list any rules of its own in `rules.py`. A new rule for POS must also hold in
`plain_receipts.py`, the short path for single receipts.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from meshcast.arrays import Ints
from meshcast.errors import MeshcastError
from meshcast.feeds.cleaning.validation import ValidationContext
from meshcast.feeds.messages.columns import parse_columns
from meshcast.feeds.messages.compatibility import read_with_file_reader
from meshcast.feeds.messages.corrections import parse_complete_until
from meshcast.feeds.messages.known_cells import KnownCells
from meshcast.feeds.messages.readings import parse_readings
from meshcast.feeds.messages.rules import Candidates, apply_message_rules
from meshcast.feeds.source import MESSAGE_NAME
from meshcast.workspace.history.merging import concatenate
from meshcast.workspace.schema import Kind

log = logging.getLogger(__name__)

# A message in a rare form costs milliseconds, so a batch ends after this many of them. Otherwise
# a flood of them could outlast a Kafka transaction.
MOST_RARE_FORMS = 50


@dataclass(frozen=True)
class DecodedMessages:
    """The outcome of a batch. Messages are numbered by their position in it."""

    count: int  # the first this many messages were decoded; pass the rest again
    rows: pd.DataFrame  # canonical columns; of the accepted messages, in the order sent
    messages: Ints  # (rows,): the message that each row is from
    errors: dict[int, str]  # why each refused message was refused
    notes: dict[int, list[str]]  # for the sender of an accepted message
    mesh_levels: dict[int, int]  # that a message shows, in a workspace that has none yet
    # By site: the latest `complete_until` of the accepted messages.
    complete_until: dict[str, pd.Timestamp] = field(default_factory=dict)


def decode_messages(
    kind: Kind,
    bodies: Sequence[bytes | None],
    context: ValidationContext,
    *,
    known_cells: KnownCells | None = None,
    default_site: str | None = None,
) -> DecodedMessages:
    """Accept or refuse each message whole.

    Pass the same `known_cells` with every batch of a stream, so that an id is parsed only once.
    `default_site` stands for the site in a message that names none.
    """
    cells = KnownCells() if known_cells is None else known_cells
    while True:
        try:
            return _decode(kind, bodies, context, cells, default_site)
        except Exception as error:  # one message must never stop the rest, whatever it holds
            if len(bodies) <= 1:
                log.exception("A %s message could not be decoded", kind.name)
                errors = {0: _unreadable(error)}
                return DecodedMessages(1, kind.empty(), np.zeros(0, np.int64), errors, {}, {})
            bodies = bodies[: len(bodies) // 2]


def _decode(
    kind: Kind,
    bodies: Sequence[bytes | None],
    context: ValidationContext,
    cells: KnownCells,
    default_site: str | None,
) -> DecodedMessages:
    readings = parse_readings(kind, bodies, default_site)
    zone = ZoneInfo(context.clock.timezone)
    table = parse_columns(kind, readings, zone, cells)
    statements = parse_complete_until(readings, zone, context.now)
    batch = apply_message_rules(readings, table, context)

    verdicts = readings.verdicts
    deferred = sorted(verdicts.deferred - verdicts.errors.keys())
    count = deferred[MOST_RARE_FORMS] if len(deferred) > MOST_RARE_FORMS else len(bodies)
    kept = batch.kept & (readings.messages < count)
    rows = table.frame(kept)
    messages = readings.messages if kept.all() else readings.messages[kept]
    if deferred:
        rows, messages = _with_rare_forms(batch, deferred[:MOST_RARE_FORMS], rows, messages)
    errors = {number: error for number, error in sorted(verdicts.errors.items()) if number < count}
    complete_until = {
        site: time
        for message, site, time in sorted(statements, key=lambda statement: statement[2])
        if message < count and message not in errors
    }
    return DecodedMessages(
        count, rows, messages, errors, dict(verdicts.notes), batch.mesh_levels, complete_until
    )


def _unreadable(error: Exception) -> str:
    return f"{MESSAGE_NAME} could not be read: {error!r}"


def _with_rare_forms(
    batch: Candidates, deferred: list[int], rows: pd.DataFrame, messages: Ints
) -> tuple[pd.DataFrame, Ints]:
    """Give the deferred messages their verdicts, and put their rows in place among the others."""
    kind = batch.table.kind
    verdicts = batch.readings.verdicts
    tables = [rows]
    numbers = [messages]
    for message in deferred:
        context = replace(batch.context)  # a copy, since reading may set its mesh level
        try:
            read, notes = read_with_file_reader(batch.table, batch.readings, message, context)
        except MeshcastError as error:
            verdicts.refuse(message, str(error))
            continue
        except Exception as error:  # one message must never stop the rest
            verdicts.refuse(message, _unreadable(error))
            continue
        tables.append(read)
        numbers.append(np.full(len(read), message))
        verdicts.notes[message] += notes
        if context.mesh_level and batch.context.mesh_level is None:
            batch.mesh_levels[message] = context.mesh_level
    if len(tables) == 1:
        return rows, messages
    messages = np.concatenate(numbers)
    order = np.argsort(messages, kind="stable")
    return concatenate(kind, tables).take(order).reset_index(drop=True), messages[order]
