"""What must hold for a message's readings beyond the form of single values.

A rule sees a whole batch, but judges each message by its own rows and by the workspace alone. A
kind needs an entry in `_RULES_OF_KIND` only if it has rules of its own.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Ints
from meshcast.errors import listing
from meshcast.feeds.cleaning.validation import (
    FUTURE_TOLERANCE,
    LONGEST_WEATHER_FORECAST,
    ValidationContext,
)
from meshcast.feeds.messages.columns import Table, as_times
from meshcast.feeds.messages.corrections import IN_THE_FUTURE, settle_versions
from meshcast.feeds.messages.readings import MessageReadings
from meshcast.feeds.source import MESSAGE_NAME
from meshcast.geo.mesh import SIZE_NAMES, Mesh, MeshError
from meshcast.workspace.history.keys import all_differ
from meshcast.workspace.schema import POPULATION, POS, WEATHER

_GRAINS = ["hour", "receipt", "day"]
_HOUR, _RECEIPT, _DAY = range(len(_GRAINS))
_MICROSECONDS_PER_MINUTE = 60_000_000
# How far ahead of the server's clock a time may be, where that is not `FUTURE_TOLERANCE`.
_FUTURE_LIMITS = {(WEATHER.name, "time"): LONGEST_WEATHER_FORECAST}


@dataclass
class Candidates:
    """A batch while the rules run on it."""

    readings: MessageReadings
    table: Table
    context: ValidationContext
    kept: Bools  # (rows,): not left out, and of a message that has passed so far
    # By message: the mesh level that it shows, in a workspace that has none yet.
    mesh_levels: dict[int, int] = field(default_factory=dict)

    def leave_out(self, rows: Bools, what: str) -> None:
        for message, _, count in self.readings.by_message(rows & self.kept):
            self.readings.verdicts.notes[message].append(
                f"{MESSAGE_NAME}: left out {count:,} {what}."
            )
        self.kept &= ~rows


def apply_message_rules(
    readings: MessageReadings, table: Table, context: ValidationContext
) -> Candidates:
    verdicts = readings.verdicts
    left_out = np.zeros(len(readings), bool)
    if table.kind is POS:
        left_out = settle_versions(readings, table, context.now)
    kept = verdicts.still_accepted(readings.messages) & ~left_out
    batch = Candidates(readings, table, context, kept)
    own_rules = _RULES_OF_KIND.get(table.kind.name, ())
    for rule in (_leave_out_empty_rows, _refuse_the_future, *own_rules, _resolve_duplicates):
        if not batch.kept.any():
            break
        error_count = len(verdicts.errors)
        rule(batch)
        if len(verdicts.errors) > error_count:
            batch.kept &= verdicts.still_accepted(readings.messages)
    return batch


def _leave_out_empty_rows(batch: Candidates) -> None:
    table = batch.table
    empty = [table.is_empty(c) for c in table.kind.columns if c.name in table.kind.one_of]
    if table.kind is POS:
        empty.append(np.isnan(table.arrays["void"]))
    if empty:
        batch.leave_out(np.logical_and.reduce(empty), "rows without a value")


def _refuse_the_future(batch: Candidates) -> None:
    kind = batch.table.kind
    readings = batch.readings
    for name in (column.name for column in kind.columns if column.type == "time"):
        limit = batch.context.now + _FUTURE_LIMITS.get((kind.name, name), FUTURE_TOLERANCE)
        ahead = batch.kept & (batch.table.arrays[name] > limit.value // 1000)
        for message, row, count in readings.by_message(ahead):
            # The error names the field that holds the date.
            in_date = name == "time" and "time" not in readings.keys[message]
            readings.refuse_row(row, "date" if in_date else name, IN_THE_FUTURE, count)


def _clip_precipitation(batch: Candidates) -> None:
    """A weather model's rain can be slightly below zero, from rounding."""
    rain = batch.table.arrays["precipitation"]
    rain[rain < 0] = 0


def _derive_sales(batch: Candidates) -> None:
    """In a message without the key `sales`, they are quantity times price."""
    arrays = batch.table.arrays
    readings = batch.readings
    if "price" in readings.columns:
        rows = batch.kept & ~readings.has_field("sales")[readings.messages]
        arrays["sales"][rows] = arrays["quantity"][rows] * arrays["price"][rows]


def _set_grain(batch: Candidates) -> None:
    """A site's rows in a message are receipts if any has an id or lies inside an hour.

    So are those of a site that is known to send receipts without ids. Other rows are totals.
    """
    table = batch.table
    context = batch.context
    times = np.where(batch.kept, table.arrays["time"], 0)
    inside_an_hour = (context.clock.minutes(as_times(times)) % 60 != 0) | (
        times % _MICROSECONDS_PER_MINUTE != 0
    )
    shows_receipts = batch.kept & (inside_an_hour | (table.arrays["receipt"] >= 0))
    sites = table.arrays["site"]
    site_ids = table.labels["site"]
    groups = batch.readings.messages * len(site_ids) + sites
    is_receipt = np.isin(groups, groups[shows_receipts])
    is_receipt |= np.array([site in context.receipt_sites for site in site_ids])[sites]
    table.arrays["grain"] = np.select([table.whole_day, is_receipt], [_DAY, _RECEIPT], _HOUR)
    table.labels["grain"] = _GRAINS


def _check_cells(batch: Candidates) -> None:
    """Cells are JIS codes of the workspace's size, or any ids with a position in `cells`."""
    cells = batch.table.cells
    context = batch.context
    listed = cells.listed(context.listed_cells)
    if context.mesh_level is None:
        settled = listed & (cells.levels == 0)
    else:
        settled = listed | (cells.levels == context.mesh_level)
    unsettled = batch.kept & ~settled[batch.table.arrays["cell"]]
    for message, _, _ in batch.readings.by_message(unsettled):
        _check_cells_of_message(batch, message, listed)


def _check_cells_of_message(batch: Candidates, message: int, listed: Bools) -> None:
    cells = batch.table.cells
    context = batch.context
    rows = batch.readings.rows_of(message)
    codes = batch.table.arrays["cell"][rows]
    level = context.mesh_level
    if level is None and (level := _majority_level(cells.levels[np.unique(codes)])):
        batch.mesh_levels[message] = level
    unplaced = ~listed[codes] & (cells.levels[codes] != (level or -1))
    if not unplaced.any():
        return
    if level and not context.listed_cells:
        (cell,) = cells.names(codes[unplaced][:1])
        batch.readings.refuse_row(rows[unplaced][0], "cell", _wrong_mesh_cause(cell, level))
        return
    names = listing(sorted(cells.names(np.unique(codes[unplaced]))))
    batch.readings.verdicts.notes[message].append(
        f"Cells {names} are not JIS mesh codes of 1 km, 500 m or 250 m and have "
        "no position. They are stored, and count once `meshcast import cells` places them."
    )


def _majority_level(levels: Ints) -> int | None:
    """The commonest mesh level, if more than half of the cells are mesh codes."""
    counts = Counter(levels[levels > 0].tolist())
    return counts.most_common(1)[0][0] if counts.total() > len(levels) / 2 else None


def _wrong_mesh_cause(cell: str, level: int) -> str:
    cause = f"is not a {SIZE_NAMES[level]} mesh code like this workspace's others"
    try:
        return f"{cause}: it is a {SIZE_NAMES[Mesh.parse(cell).level]} one"
    except MeshError as error:
        return f"{cause}: {error}"


def _resolve_duplicates(batch: Candidates) -> None:
    """Two rows of a message with one key count once if they agree, and refuse it if they do not.

    Identical receipt lines are repeat purchases, and stay.
    """
    readings = batch.readings
    table = batch.table
    compared = batch.kept & (np.diff(readings.starts) > 1)[readings.messages]
    if table.kind is POS:
        compared &= table.arrays["grain"] != _RECEIPT
    if not compared.any():
        return
    selection = slice(None) if compared.all() else compared  # a slice copies nothing
    keys = _row_keys(readings.messages[selection], table, table.kind.key, selection)
    if all_differ(keys):
        return
    rows = np.flatnonzero(compared)
    shared = pd.Index(keys).duplicated(keep=False)
    rows = rows[shared]
    keys = keys[shared]
    repeats = pd.Index(_row_keys(keys, table, tuple(table.kind.names), rows)).duplicated()
    batch.leave_out(_as_mask(rows[repeats], len(readings)), "repeats of an earlier row")

    first_with_key: dict[int, int] = {}
    for row, key in zip(rows[~repeats].tolist(), keys[~repeats].tolist(), strict=True):
        if (first := first_with_key.setdefault(key, row)) != row:
            _refuse_clash(batch, first, row)


def _refuse_clash(batch: Candidates, first: int, second: int) -> None:
    readings = batch.readings
    kind = batch.table.kind
    message = int(readings.messages[second])
    given = {"time", *readings.keys[message]} - {"grain"}
    key = " and ".join(name for name in kind.key if name in given)
    advice = " If these are single sales, add a receipt column." if kind is POS else ""
    readings.verdicts.refuse(
        message,
        f"{MESSAGE_NAME} {readings.place(second)} has the same {key} as {readings.place(first)}, "
        f"with other values.{advice}",
    )


def _row_keys(
    groups: Ints, table: Table, names: tuple[str, ...], rows: Ints | Bools | slice
) -> Ints:
    """An integer for each of `rows`, equal where their group and the named columns are equal."""
    keys = groups.astype(np.int64)
    same_group = groups[1:] == groups[:-1]
    in_order = bool((groups[1:] >= groups[:-1]).all())
    for column in (column for column in table.kind.columns if column.name in names):
        values = table.arrays[column.name][rows]
        if in_order and not (same_group & (values[1:] != values[:-1])).any():
            continue  # a value that each group shares, such as a grid's time, tells no rows apart
        codes = 1 + (values if column.type == "text" else pd.factorize(values)[0])
        width = int(codes.max()) + 1
        if int(keys.max()) * width >= 2**62:  # renumber, so that the product cannot overflow
            keys = pd.factorize(keys)[0]
        keys *= width
        keys += codes
    return keys


def _as_mask(rows: Ints, length: int) -> Bools:
    mask = np.zeros(length, bool)
    mask[rows] = True
    return mask


_RULES_OF_KIND: dict[str, tuple[Callable[[Candidates], None], ...]] = {
    POPULATION.name: (_check_cells,),
    WEATHER.name: (_clip_precipitation,),
    POS.name: (_derive_sales, _set_grain),
}
