"""Bounded time × column storage. Rows are found by their time, never by their position."""

from collections.abc import Callable

import numpy as np

from meshcast.arrays import Bools, Floats, Ints

_VACANT = -(2**62)


class Grid:
    """The newest `capacity` integer time slots. Every other slot reads as missing."""

    def __init__(self, capacity: int, *row_shape: int) -> None:
        self.capacity = capacity
        self._slots = np.full(capacity, _VACANT)
        self._values = np.empty((capacity + 1, *row_shape), np.float32)
        self._values[capacity] = np.nan  # the row that absent slots read
        self._changed = np.zeros(capacity + 1, bool)

    @property
    def slots(self) -> Ints:
        return np.sort(self._slots[self._slots != _VACANT])

    @property
    def newest(self) -> int:
        return int(self._slots.max())

    def holds(self, slots: Ints) -> Bools:
        held: Bools = self._slots[slots % self.capacity] == slots
        return held

    def take(self, slots: Ints) -> Floats:
        """Shaped (*slots, *row)."""
        return self._values[self._rows(slots)]

    def put(self, slots: Ints, columns: Ints, values: Floats) -> None:
        """Write single values. The last of several for one place wins."""
        if len(slots):
            first = int(slots.min())
            self._claim(first + np.flatnonzero(np.bincount(slots - first)))
            rows = self._rows(slots)
            self._values[rows, columns] = values
            self._values[self.capacity] = np.nan
            self._changed[rows] = True

    def put_rows(self, slots: Ints, rows: Floats) -> None:
        self._claim(slots)
        held = self.holds(slots)
        self._values[slots[held] % self.capacity] = rows[held]
        self._changed[slots[held] % self.capacity] = True

    def take_changes(self) -> Ints:
        """The slots that were written since this was last asked."""
        changed = self._slots[self._changed[:-1]]
        self._changed[:] = False
        return changed

    def _rows(self, slots: Ints) -> Ints:
        rows = slots % self.capacity
        return np.where(self._slots[rows] == slots, rows, self.capacity)

    def _claim(self, ascending: Ints) -> None:
        newer = ascending[self._slots[ascending % self.capacity] < ascending]
        self._slots[newer % self.capacity] = newer
        self._values[newer % self.capacity] = np.nan


class CachedGrid(Grid):
    """Rows derived from other grids, computed when first read and kept until those change.

    This is why a tick computes only its newest rows, with the very code that trains on years.
    """

    def __init__(self, compute: Callable[[Ints], Floats], capacity: int, *row_shape: int) -> None:
        super().__init__(capacity, *row_shape)
        self._compute = compute

    def take(self, slots: Ints) -> Floats:
        self._fill(slots)
        return super().take(slots)

    def part(self, slots: Ints, index: int) -> Floats:
        """One of the several quantities that each row holds."""
        self._fill(slots)
        part: Floats = self._values[self._rows(slots), index]
        return part

    def forget_from(self, slot: int) -> None:
        self._slots[self._slots >= slot] = _VACANT

    def _fill(self, slots: Ints) -> None:
        absent = np.unique(slots[~self.holds(slots) & (slots >= 0)])
        if not len(absent):
            return
        wanted = slots[slots >= 0]
        if wanted.max() - wanted.min() >= self.capacity:
            raise ValueError(f"one read cannot span more than {self.capacity} slots")
        # Small batches keep the stacks of past days that lie behind each row in the CPU's cache.
        batch = max(1, 16_000 // max(1, self._values.shape[-1]))
        for start in range(0, len(absent), batch):
            some = absent[start : start + batch]
            self._values[some % self.capacity] = self._compute(some)
            self._slots[some % self.capacity] = some
