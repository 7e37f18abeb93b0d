"""An engine's grids as rows of the state topic, and the filling of a new engine's grids."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from meshcast.arrays import Floats, Ints, ceil_div
from meshcast.features.core import nanstats
from meshcast.features.core.grid import Grid
from meshcast.features.core.requests import HOURS_AHEAD
from meshcast.stream.engine import Engine
from meshcast.stream.kafka.client import records
from meshcast.stream.kafka.client.records import GridRow
from meshcast.stream.kafka.worker.backfill import BackfillWindow

POPULATION_GRIDS = ("steps", "hours")  # their columns are cells; those of other grids are sites
_BLOCK_VALUES = 2**18  # copied at once; few enough to stay in the CPU's cache


class GridRows:
    """Moves rows into and out of a shard's engine, and knows which the state topic lacks.

    A row's key is its place in its ring, so compaction drops a row when the engine does.
    """

    def __init__(self, step_minutes: int) -> None:
        self._step = step_minutes
        self._engine: Engine | None = None
        self._grids: dict[str, tuple[Grid, pd.Index]] = {}  # those that have columns
        self._packed_ids: dict[str, bytes] = {}  # per grid: the ids of its columns
        self._unsaved: dict[str, set[int]] = {}  # per grid: slots, besides those that it has noted
        self._saved_keys: set[str] = set()
        self._may_have_dropped = False  # some saved rows, which must then be deleted

    def attach(
        self, engine: Engine | None, *, outdated: BackfillWindow | None, same_target: bool
    ) -> None:
        """Switch to a new engine, and give it the old one's rows.

        It does not get the `outdated` rows, nor the sites' if they are in another unit.
        """
        old_grids, old_ids = self._grids, self._packed_ids
        self._engine = engine
        grids = engine.grids() if engine else {}
        self._grids = {name: (grid, ids) for name, (grid, ids) in grids.items() if not ids.empty}
        self._packed_ids = {}
        if engine is not None:
            cells, sites = (records.pack_ids(grids[name][1]) for name in ("steps", "sales"))
            self._packed_ids = {n: cells if n in POPULATION_GRIDS else sites for n in grids}
        self._may_have_dropped |= outdated is not None or not same_target
        for name in old_grids.keys() & self._grids.keys():
            old_grid, ids = old_grids[name]
            self._unsaved.setdefault(name, set()).update(old_grid.take_changes().tolist())
            if same_target or name in POPULATION_GRIDS:
                slots = self._still_valid(name, old_grid.slots, outdated)
                self._copy(name, old_grid, ids, slots)
                if old_ids[name] == self._packed_ids[name]:  # so their saved rows still hold
                    self._grids[name][0].take_changes()

    def restore(self, rows: dict[str, GridRow], *, same_target: bool) -> None:
        """Load the state topic's rows, by key and oldest first."""
        self._saved_keys.update(rows)
        self._may_have_dropped |= not same_target
        self.load(row for row in rows.values() if same_target or row.grid in POPULATION_GRIDS)
        for grid, _ in self._grids.values():
            grid.take_changes()

    def load(self, rows: Iterable[GridRow]) -> None:
        """Write rows into the engine. Their values win, but their gaps do not."""
        # A row may have been saved with other columns. Rows share a few layouts, each matched once.
        layouts: dict[tuple[bool, bytes], tuple[Ints, int]] = {}
        for row in rows:
            if row.grid not in self._grids:
                continue
            layout = row.grid in POPULATION_GRIDS, row.ids
            if layout not in layouts:
                saved_ids = records.unpack_ids(row.ids)
                layouts[layout] = self._columns_in(saved_ids, row.grid), len(saved_ids)
            self._put(row.grid, np.array([row.slot]), row.values_at(*layouts[layout]))

    def changes(self) -> Iterator[tuple[str, GridRow | None]]:
        """The rows changed since the last call, by key in the state topic. None: delete it."""
        for name, (grid, _) in self._grids.items():
            noted = np.fromiter(self._unsaved.pop(name, ()), np.int64)
            for slot in np.union1d(grid.take_changes(), noted[grid.holds(noted)]).tolist():
                key = _row_key(name, grid, slot)
                self._saved_keys.add(key)
                yield key, GridRow.of(name, slot, self._packed_ids[name], grid.take(np.array(slot)))
        if self._may_have_dropped:
            held = {
                _row_key(name, grid, slot)
                for name, (grid, _) in self._grids.items()
                for slot in grid.slots.tolist()
            }
            yield from ((key, None) for key in sorted(self._saved_keys - held))
            self._saved_keys &= held
            self._may_have_dropped = False

    def _still_valid(self, name: str, slots: Ints, outdated: BackfillWindow | None) -> Ints:
        """The slots that a backfill of that window does not replace."""
        if outdated is None or self._engine is None:
            return slots
        if name in POPULATION_GRIDS:
            minutes = slots * (self._step if name == "steps" else 60)
            replaced = outdated.covers("population", ceil_div(minutes, 60))
            return slots[~replaced | (minutes > outdated.until)]
        if name in self._engine.forecaster.panel.sales.grids:
            # Sales since the request come back from the buffered readings.
            return slots[~outdated.covers("pos", slots)]
        return slots

    def _copy(self, name: str, source: Grid, ids: pd.Index, slots: Ints) -> None:
        columns = self._columns_in(ids, name)
        block_size = max(1, _BLOCK_VALUES // len(ids))
        for start in range(0, len(slots), block_size):
            block = slots[start : start + block_size]
            self._put(name, block, nanstats.pick(source.take(block), columns))

    def _columns_in(self, ids: pd.Index, name: str) -> Ints:
        """Where each column of a grid is among the ids, or -1."""
        return ids.astype(object).get_indexer(self._grids[name][1].astype(object))

    def _put(self, name: str, slots: Ints, values: Floats) -> None:
        """Rows far ahead of the engine are left out, or they would push out those that it needs."""
        assert self._engine is not None
        grid = self._grids[name][0]
        hours = slots * self._step // 60 if name == "steps" else slots
        near = hours <= self._engine.hour + HOURS_AHEAD
        present = grid.take(slots)
        rows = nanstats.first_known(values.reshape(present.shape), present)
        grid.put_rows(slots[near], rows[near])


def _row_key(name: str, grid: Grid, slot: int) -> str:
    return f"{name}/{slot % grid.capacity}"
