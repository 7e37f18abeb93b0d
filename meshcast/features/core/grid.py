"""Ring buffers of float32 rows, addressed by time and never by position.

A slot is an integer time, such as a clock hour or a population step.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from meshcast.arrays import Bools, Floats, Ints

_Value = TypeVar("_Value", bound=np.generic)
_VACANT = -(2**62)  # marks a ring position that holds no slot; lower than any real one
# `CachedGrid` computes about this many values at a time, so that the stacks of past days behind
# them stay in the CPU's cache.
_BATCH_VALUES = 16_000


def placeholder(missing: _Value, shape: tuple[int, ...]) -> NDArray[_Value]:
    """Missing rows that take no memory, for a grid that may never be written."""
    return np.broadcast_to(missing, shape)


def allocated(rows: NDArray[_Value]) -> NDArray[_Value]:
    """The rows, or in place of a `placeholder` writable ones, of which only the last is filled."""
    if rows.flags.writeable:
        return rows
    writable = np.empty(rows.shape, rows.dtype)
    writable[-1] = rows[-1]
    return writable


class Grid:
    """A row for each of the newest `capacity` slots. Every other slot reads as missing.

    Slot n is kept at position n % capacity, until a newer slot needs that position. Absent slots
    are mapped to the extra position `capacity`, which stays missing.
    """

    def __init__(self, capacity: int, *row_shape: int) -> None:
        self.capacity = capacity
        self._slots = np.full(capacity, _VACANT)  # the slot at each position
        self._changed = np.zeros(capacity, bool)
        self._create_rows(row_shape)

    @property
    def slots(self) -> Ints:
        """The slots that are held, in ascending order."""
        return np.sort(self._slots[self._slots != _VACANT])

    @property
    def newest(self) -> int:
        """The newest slot, or a very negative number if the grid is empty."""
        return int(self._slots.max())

    def holds(self, slots: Ints) -> Bools:
        held: Bools = self._slots[slots % self.capacity] == slots
        return held

    def take(self, slots: Ints) -> Floats:
        """The rows of any array of slots, (*slots.shape, *row_shape)."""
        return self._read(self._positions(slots))

    def pick(self, slots: Ints, fields: Ints) -> Floats:
        """From rows shaped (field, column), one field of each column, (*slots.shape, column).

        `fields` must broadcast to that shape.
        """
        columns = np.arange(self._values.shape[-1])
        picked: Floats = self._values[self._positions(slots)[..., None], fields, columns]
        return picked

    def put(self, slots: Ints, columns: Ints, values: Floats) -> None:
        """Write one column of a row for each slot. The last write to an element wins.

        `slots` and `columns` are (value,), and `values` is (value, *row_shape[:-1]).
        """
        if not len(slots):
            return
        first = int(slots.min())
        distinct_slots = first + np.flatnonzero(np.bincount(slots - first))  # needs no sort
        self._allocate(distinct_slots)
        if not self.holds(distinct_slots).all():
            held = self.holds(slots)
            slots = slots[held]
            columns = columns[held]
            values = values[held]
        if len(slots):
            self._write_columns(slots % self.capacity, columns, values)
        self._changed[distinct_slots[self.holds(distinct_slots)] % self.capacity] = True

    def put_rows(self, slots: Ints, rows: Floats) -> None:
        """Write whole rows, (slot, *row_shape), for ascending slots. Expired ones are ignored."""
        self._allocate(slots)
        held = self.holds(slots)
        positions = slots[held] % self.capacity
        if len(positions):
            self._write(positions, rows[held])
        self._changed[positions] = True

    def take_changes(self) -> Ints:
        """The slots that were written since the last call."""
        changed = self._slots[self._changed]
        self._changed[:] = False
        return changed

    def _positions(self, slots: Ints) -> Ints:
        positions = slots % self.capacity
        return np.where(self._slots[positions] == slots, positions, self.capacity)

    def _allocate(self, ascending: Ints) -> None:
        """Give an empty row to each slot that is newer than the one at its position."""
        newer = ascending[self._slots[ascending % self.capacity] < ascending]
        self._slots[newer % self.capacity] = newer
        if len(newer):
            self._clear(newer % self.capacity)

    # The rest is how rows are stored, by position. `CompactGrid` replaces it.

    def _create_rows(self, row_shape: tuple[int, ...]) -> None:
        self._values = placeholder(np.float32(np.nan), (self.capacity + 1, *row_shape))

    def _read(self, positions: Ints) -> Floats:
        return self._values[positions]

    def _write(self, positions: Ints, rows: Floats) -> None:
        self._values[positions] = rows

    def _write_columns(self, positions: Ints, columns: Ints, values: Floats) -> None:
        self._values[positions, ..., columns] = values

    def _clear(self, positions: Ints) -> None:
        """Every position is cleared before it is written."""
        self._values = allocated(self._values)
        self._values[positions] = np.nan


class CachedGrid(Grid):
    """Rows derived from other grids, computed when first read and then cached.

    The owner calls `forget_from` when an input changes. A tick therefore computes only its newest
    rows, with the same code that training runs on years of data. Negative slots read as missing.
    """

    def __init__(
        self, compute: Callable[[Ints], Floats], capacity: int, *row_shape: int, min_batch: int = 1
    ) -> None:
        """`compute` maps slots, (slot,), to their rows, (slot, *row_shape).

        It is given `min_batch` slots at once, if so many are absent, however wide the rows are.
        """
        super().__init__(capacity, *row_shape)
        self._compute = compute
        self._batch_size = max(min_batch, _BATCH_VALUES // max(1, row_shape[-1]))

    def take(self, slots: Ints) -> Floats:
        self._fill(slots)
        return super().take(slots)

    def part(self, slots: Ints, index: int) -> Floats:
        """`take`, for one index on the first axis of each row, without copying the others."""
        self._fill(slots)
        part: Floats = self._values[self._positions(slots), index]
        return part

    def forget_from(self, slot: int) -> None:
        """Drop the cached rows of this slot and all later ones."""
        self._slots[self._slots >= slot] = _VACANT

    def _fill(self, slots: Ints) -> None:
        is_absent = ~self.holds(slots) & (slots >= 0)
        if not is_absent.any():
            return
        absent = np.unique(slots[is_absent])
        wanted = slots[slots >= 0]
        if wanted.max() - wanted.min() >= self.capacity:
            raise ValueError(f"one read cannot span more than {self.capacity} slots")
        self._values = allocated(self._values)
        for start in range(0, len(absent), self._batch_size):
            batch = absent[start : start + self._batch_size]
            self._values[batch % self.capacity] = self._compute(batch)
            self._slots[batch % self.capacity] = batch
