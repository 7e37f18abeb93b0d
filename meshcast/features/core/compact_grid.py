"""A `Grid` in less memory, for values that are mostly small whole numbers or means of them."""

import numpy as np

from meshcast.arrays import Floats, Ints
from meshcast.features.core import nanstats
from meshcast.features.core.grid import Grid, allocated, placeholder

# An exception takes 8 bytes besides its code. From about this share on, float32 is smaller.
_MOST_EXCEPTIONS_SHARE = 0.25


class CompactGrid(Grid):
    """A grid with rows shaped (column,). It gives back every value to the last bit.

    A value is held as an integer code if it equals that code divided by `denominator`. Any other is
    an exception, and is listed beside its row. A row with many exceptions is held as it is.
    """

    def __init__(
        self,
        capacity: int,
        columns: int,
        denominator: int = 1,
        code_type: type[np.uint8 | np.uint16] = np.uint16,
    ) -> None:
        """For means of n whole numbers, `denominator` is n. The highest code means missing."""
        self._denominator = np.float32(denominator)
        self._code_type = code_type
        self._missing_code = np.iinfo(code_type).max
        super().__init__(capacity, columns)

    def _create_rows(self, row_shape: tuple[int, ...]) -> None:
        position_count = self.capacity + 1
        missing = self._code_type(self._missing_code)
        self._codes: Ints = placeholder(missing, (position_count, *row_shape))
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
        in_range = np.maximum(np.fmin(rows, self._missing_code / self._denominator), 0)
        codes: Ints = np.rint(in_range * self._denominator).astype(self._code_type)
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
        self._codes = allocated(self._codes)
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
        if codes.max(initial=0) == self._missing_code:
            rows[codes == self._missing_code] = nanstats.MISSING
        return rows
