"""Stored population as the rows of an engine's grids.

A national window has hundreds of millions of readings. So they are read a file at a time, as Arrow
tables, and the next file is read while this one is averaged.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from meshcast.arrays import Floats, Ints, ceil_div
from meshcast.features.core.grid import Grid
from meshcast.features.panel.population import hour_means
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import POPULATION

_INSTANT = pd.Timedelta(microseconds=1)


class PopulationRow(NamedTuple):
    """One slot of a grid."""

    grid: str  # "steps" or "hours"
    slot: int
    people: Floats  # (cell,)


def period_of(workspace: WorkspaceDir, after: int, until: int) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The start and end to read with, for after < time <= until in minutes."""
    start, end = workspace.clock.timestamps(np.array([after, until])) + _INSTANT
    return start, end


class PopulationReader:
    """Reads the population of some cells, in their order."""

    def __init__(self, workspace: WorkspaceDir, cells: pd.Index) -> None:
        self._workspace = workspace
        self._step = workspace.settings.population_step_minutes
        self._per_hour = 60 // self._step
        self._cells = pa.array(cells, pa.string())
        # Files mostly list the same cells, so the columns of the last list are kept.
        self._listed = pa.array([], pa.string())
        self._columns = np.zeros(0, np.int64)

    def rows(self, hours: range, first_step: int) -> Iterator[PopulationRow]:
        """The mean of each hour that has a reading, and its steps from `first_step` on."""
        period = period_of(self._workspace, (hours.start - 1) * 60, (hours.stop - 1) * 60)
        steps = Grid(self._per_hour, len(self._cells))
        unfinished = None  # the hour in `steps`, which may go on in the next file
        for tables in self._tables(*period):
            by_step = [self._by_step(table) for table in tables]
            for step in sorted(set().union(*by_step)):
                hour = ceil_div(step, self._per_hour)
                if unfinished is not None and unfinished != hour:
                    yield from self._rows_of_hour(steps, unfinished, first_step)
                unfinished = hour
                row = steps.take(np.array(step))
                row = np.append(row, np.float32(0))  # for column -1: the cells that are not wanted
                for columns, people in (found[step] for found in by_step if step in found):
                    row[columns] = people
                steps.put_rows(np.array([step]), row[None, :-1])
        if unfinished is not None:
            yield from self._rows_of_hour(steps, unfinished, first_step)

    def _rows_of_hour(self, steps: Grid, hour: int, first_step: int) -> Iterator[PopulationRow]:
        last_step = hour * self._per_hour
        means = hour_means(steps, np.array([last_step]), self._per_hour)[0]
        yield PopulationRow("hours", hour, means)
        slots = np.arange(max(first_step, last_step - self._per_hour + 1), last_step + 1)
        for slot in slots[steps.holds(slots)].tolist():
            yield PopulationRow("steps", slot, steps.take(np.array(slot)))

    def _tables(self, start: pd.Timestamp, end: pd.Timestamp) -> Iterator[list[pa.Table]]:
        history = self._workspace.history
        with ThreadPoolExecutor(1) as reader:  # Arrow releases the interpreter's lock
            reads = (
                reader.submit(history.read_arrow, POPULATION, *period)
                for period in history.periods(POPULATION, start, end)
            )
            current = next(reads)
            for following in reads:
                yield current.result()
                current = following
            yield current.result()

    def _by_step(self, table: pa.Table) -> dict[int, tuple[Ints, Floats]]:
        """For each step in a table, its readings' columns and values, in the table's order."""
        if not len(table):
            return {}
        cells = table["cell"].combine_chunks()
        columns = self._columns_of(cells.dictionary)[cells.indices.to_numpy()]
        people = table["population"].to_numpy().astype(np.float32, copy=False)
        micros = table["time"].cast(pa.int64()).to_numpy()
        if (micros[1:] < micros[:-1]).any():  # files are sorted by time, and the journal is not
            order = np.argsort(micros, kind="stable")
            micros, columns, people = micros[order], columns[order], people[order]
        starts = np.flatnonzero(np.append(True, micros[1:] != micros[:-1]))
        times = pd.Series(pd.to_datetime(micros[starts], unit="us", utc=True))
        minutes = self._workspace.clock.minutes(times, round_up=True)
        steps, firsts = np.unique(ceil_div(minutes, self._step), return_index=True)
        cuts = starts[firsts[1:]]
        pieces = zip(np.split(columns, cuts), np.split(people, cuts), strict=True)
        return dict(zip(steps.tolist(), pieces, strict=True))

    def _columns_of(self, listed: pa.Array) -> Ints:
        if not listed.equals(self._listed):
            self._listed = listed
            self._columns = pc.index_in(listed, self._cells).fill_null(-1).to_numpy()
        return self._columns
