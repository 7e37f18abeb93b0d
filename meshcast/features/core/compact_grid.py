"""A `Grid` in half the memory, for values that are mostly small whole numbers or means of them."""

import numpy as np

from meshcast.arrays import Floats, Ints
from meshcast.features.core import nanstats
from meshcast.features.core.grid import Grid

_MISSING_CODE = np.iinfo(np.uint16).max
# An exception takes 8 bytes besides its code's 2. From this share on, plain float32 is smaller.
_MOST_EXCEPTIONS_SHARE = 0.25


class CompactGrid(Grid):
    """A grid with rows shaped (column,). It gives back every value to the last bit.

    A value is held as a 16-bit code if it equals that code divided by `denominator`. Any other is
    an exception, and is listed beside its row. A row with many exceptions is held as it is.
    """

    def __init__(self, capacity: int, columns: int, denominator: int = 1) -> None:
        """For means of n whole numbers, `denominator` is n."""
        super().__init__(capacity, columns)
        self._denominator = np.float32(denominator)

    def _create_rows(self, row_shape: tuple[int, ...]) -> None:
        position_count = self.capacity + 1
        self._codes = np.empty((position_count, *row_shape), np.uint16)
        self._codes[self.capacity] = _MISSING_CODE
        # Codes are written only where they are used, so the other positions take no memory.
        self._has_codes = np.zeros(position_count, bool)
        self._has_exceptions = np.zeros(position_count, bool)
        # By position: the columns and their values.
        self._exceptions: dict[int, tuple[Ints | slice, Floats]] = {}

    def _read(self, positions: Ints) -> Floats:
        flat = positions.ravel()
        rows = self._decode(self._codes[np.where(self._has_codes[flat], flat, self.capacity)])
        for row in np.flatnonzero(self._has_exceptions[flat]).tolist():
            columns, values = self._exceptions[flat[row]]
            rows[row, columns] = values
        return rows.reshape(*positions.shape, rows.shape[-1])

    def _write(self, positions: Ints, rows: Floats) -> None:
        rows = rows.astype(np.float32, copy=False)
        # `fmin` also turns a missing value into the highest code.
        in_range = np.maximum(np.fmin(rows, _MISSING_CODE / self._denominator), 0)
        codes = np.rint(in_range * self._denominator).astype(np.uint16)
        differs = self._decode(codes).view(np.int32) != rows.view(np.int32)
        is_exception = differs & ~np.isnan(rows)

        self._clear(positions)
        has_codes = np.ones(len(rows), bool)
        for row in np.flatnonzero(is_exception.any(axis=1)).tolist():
            columns: Ints | slice
            columns = listed = np.flatnonzero(is_exception[row]).astype(np.int32)
            if len(listed) >= _MOST_EXCEPTIONS_SHARE * rows.shape[1]:
                columns = slice(None)
                has_codes[row] = False
            self._exceptions[int(positions[row])] = columns, rows[row, columns].copy()
            self._has_exceptions[positions[row]] = True
        self._codes[positions[has_codes]] = codes[has_codes]
        self._has_codes[positions] = has_codes

    def _write_columns(self, positions: Ints, columns: Ints, values: Floats) -> None:
        is_written = np.bincount(positions) > 0
        row_of_position = np.cumsum(is_written) - 1
        written = np.flatnonzero(is_written)
        rows = self._read(written)
        rows[row_of_position[positions], columns] = values
        self._write(written, rows)

    def _clear(self, positions: Ints) -> None:
        for position in np.unique(positions[self._has_exceptions[positions]]).tolist():
            del self._exceptions[position]
        self._has_exceptions[positions] = False
        self._has_codes[positions] = False

    def _decode(self, codes: Ints) -> Floats:
        rows: Floats = np.divide(codes, self._denominator, dtype=np.float32)
        if codes.max(initial=0) == _MISSING_CODE:
            rows[codes == _MISSING_CODE] = nanstats.MISSING
        return rows
