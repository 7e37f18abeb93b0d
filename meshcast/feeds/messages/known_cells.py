"""Numbers the cell ids that messages name, so that each id is parsed and checked only once."""

from collections.abc import Set
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from meshcast.arrays import Bools, Ints
from meshcast.feeds.messages.readings import RawColumn
from meshcast.geo.cell_shapes import code_pattern

MESH_LEVELS = (3, 4, 5)  # 1 km, 500 m and 250 m
_SMALLEST_GRID = 200  # cells; a smaller message is not worth remembering whole
# Ids that `scalars.parse_id` would return unchanged, so that a new grid need not go through it.
_PLAIN_ID = r"^(?:\w+|[A-Za-z][\w-]*)$"


class KnownCells:
    """The ids seen so far, in the order in which they came. An id's code is its position.

    Batches share `dtype` for as long as no id is added, which lets routing cache its look-ups.
    """

    def __init__(self) -> None:
        self.dtype: pd.CategoricalDtype[Any] = pd.CategoricalDtype(pd.Index([], dtype="str"))
        self.levels: Ints = np.zeros(0, np.int8)  # by code: one of `MESH_LEVELS`, or 0
        self._ids = _as_arrow([])
        self._grids: dict[object, tuple[list[Any], Ints]] = {}  # values and codes, by first value
        self._listed_ids: Set[str] = frozenset()
        self._listed: Bools = np.zeros(0, bool)

    def __len__(self) -> int:
        return len(self._ids)

    def names(self, codes: Ints) -> list[str]:
        return [self._ids[code].as_py() for code in codes.tolist()]

    def listed(self, listed_ids: Set[str]) -> Bools:
        """By code: whether the id is among those that have a position in `cells`."""
        if listed_ids is not self._listed_ids or len(self._listed) != len(self):
            self._listed_ids = listed_ids
            self._listed = np.asarray(pc.is_in(self._ids, _as_arrow(list(listed_ids))), bool)
        return self._listed

    def find(self, column: RawColumn, starts: Ints) -> Ints:
        """(rows,): each row's code, or -1 for a value that must be parsed and then added.

        `starts` has each message's first row, and then the number of rows.
        """
        values = column.values
        if column.positions is not None:
            return column.per_row(self._look_up(values))
        # A feed tends to name the same cells at every step, and comparing lists beats hashing.
        codes: Ints = np.empty(len(values), np.int64)
        pending = np.ones(len(values), bool)
        new_grids = []
        for message in np.flatnonzero(np.diff(starts) >= _SMALLEST_GRID).tolist():
            rows = slice(starts[message], starts[message + 1])
            earlier = self._grids.get(values[rows.start])
            if earlier and earlier[0] == values[rows]:
                codes[rows] = earlier[1]
                pending[rows] = False
            else:
                new_grids.append(rows)
        if pending.all():
            codes = self._look_up(values)
        elif pending.any():
            codes[pending] = self._look_up(list(compress(values, pending.tolist())))
        if sum(len(grid) for grid, _ in self._grids.values()) > 2 * len(self):
            self._grids.clear()  # the grids keep changing, so most are stale
        for rows in new_grids:
            if codes[rows].min() >= 0:
                self._grids[values[rows.start]] = values[rows], codes[rows].copy()
        return codes

    def add(self, ids: list[str | None]) -> Ints:
        """The codes of parsed ids, with -1 for None. Those that are new become known."""
        texts = _as_arrow(ids)
        self._append(texts.filter(pa.array(self._codes(texts) < 0)).drop_null().unique())
        return self._codes(texts)

    def _append(self, new: pa.Array) -> None:
        if len(new):
            levels = np.zeros(len(new), np.int8)
            for level in MESH_LEVELS:
                levels[np.asarray(pc.match_substring_regex(new, code_pattern(level)), bool)] = level
            self.levels = np.append(self.levels, levels)
            self._ids = pa.concat_arrays([self._ids, new])
            self.dtype = pd.CategoricalDtype(pd.Index(pd.array(self._ids, "str")))

    def _look_up(self, values: list[Any]) -> Ints:
        try:
            texts = _as_arrow(values)
        except pa.ArrowException:  # some ids were sent as numbers
            texts = _as_arrow([None if value is None else str(value) for value in values])
        codes = self._codes(texts)
        if len(unknown := np.flatnonzero(codes < 0)):
            texts = texts.take(unknown)
            self._append(texts.filter(pc.match_substring_regex(texts, _PLAIN_ID)).unique())
            codes[unknown] = self._codes(texts)
        return codes

    def _codes(self, texts: pa.Array) -> Ints:
        return np.array(pc.index_in(texts, self._ids).fill_null(-1), np.int64)


def _as_arrow(texts: list[Any]) -> pa.Array:
    return pa.array(texts, pa.large_string())
