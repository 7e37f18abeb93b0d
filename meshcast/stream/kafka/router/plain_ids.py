"""Ids that can be taken as they are written, with no closer look."""

from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from meshcast.arrays import Bools, Ints
from meshcast.geo.cell_shapes import code_pattern

_GRID_CELLS = 200
# Text that the general reader might trim, restore or refuse.
_ODD_TEXT = r"^$|^[\pZ\pC='\"]|[\pZ\pC]$|[０-９]|^[\d.,\pZ]*[.,\pZ][\d.,\pZ]*$|^[\d.,]+[eE]\+"


def is_odd(texts: pa.Array) -> Bools:
    return _matches(texts, _ODD_TEXT)


class KnownCells:
    """Ids that have passed. Batches share them as categories, which routing can remember."""

    def __init__(self, mesh_level: int | None) -> None:
        """With a level, only its codes pass."""
        self.mesh_level = mesh_level
        self._ids = as_texts([])
        self._dtype: pd.CategoricalDtype[Any] = pd.CategoricalDtype(pd.Index([], dtype="str"))
        self._grids: dict[object, tuple[list[Any], Ints]] = {}  # by their first cell

    def __len__(self) -> int:
        return len(self._ids)

    def encode(self, values: list[Any], counts: Ints) -> "pd.Categorical[Any]":
        """`counts` cuts the values into messages. An id that needs a closer look is missing."""
        codes, new = np.empty(len(values), np.int64), np.ones(len(values), bool)
        ends = np.cumsum(counts)
        grids = [slice(ends[n] - counts[n], ends[n]) for n in np.flatnonzero(counts >= _GRID_CELLS)]
        for grid in grids:  # a feed tends to name the same cells at every step
            cells, found = self._grids.get(values[grid.start], (None, codes))
            if cells == values[grid]:
                codes[grid], new[grid] = found, False
        if new.any():
            codes[new] = self._look_up(
                values if new.all() else list(compress(values, new.tolist()))
            )
        if sum(len(cells) for cells, _ in self._grids.values()) > 2 * len(self):
            self._grids.clear()
        self._grids |= {
            values[g.start]: (values[g], codes[g].copy()) for g in grids if new[g.start]
        }
        return pd.Categorical.from_codes(codes, dtype=self._dtype, validate=False)

    def _look_up(self, values: list[Any]) -> Ints:
        texts = as_texts(values)
        codes = self._find(texts)
        if len(unknown := np.flatnonzero(codes < 0)):
            new = texts.take(unknown).unique()
            passes = (
                _matches(new, code_pattern(self.mesh_level)) if self.mesh_level else ~is_odd(new)
            )
            if passes.any():
                self._ids = pa.concat_arrays([self._ids, new.filter(passes)])
                self._dtype = pd.CategoricalDtype(pd.Index(pd.array(self._ids, "str")))
                codes[unknown] = self._find(texts.take(unknown))
        return codes

    def _find(self, texts: pa.Array) -> Ints:
        codes: Ints = np.array(pc.index_in(texts, self._ids).fill_null(-1))
        return codes


def as_texts(values: list[Any]) -> pa.Array:
    try:
        return pa.array(values, pa.large_string())
    except pa.ArrowException:  # ids that were sent as numbers
        return pa.array(
            [None if value is None else str(value) for value in values], pa.large_string()
        )


def _matches(texts: pa.Array, pattern: str) -> Bools:
    return np.asarray(pc.match_substring_regex(texts, pattern), bool)
