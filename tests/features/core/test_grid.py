import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meshcast.features.core.compact_grid import CompactGrid
from meshcast.features.core.grid import CachedGrid, Grid


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 2), st.integers(0, 99)), min_size=1))
def test_a_grid_is_a_dictionary_over_its_newest_slots(writes):
    grid = Grid(8, 3)
    written = {}
    for slot, column, value in writes:
        grid.put(np.array([slot]), np.array([column]), np.array([value], float))
        written[slot, column] = value
    newest = max(slot for slot, _ in written)
    for slot in range(newest - 7, newest + 20):
        expected = [written.get((slot, column), np.nan) for column in range(3)]
        np.testing.assert_array_equal(grid.take(np.array([slot]))[0], expected)


@pytest.mark.parametrize("kind", [Grid, CompactGrid])
def test_a_grid_that_was_never_written_reads_as_missing_and_takes_no_memory(kind):
    tracemalloc.start()
    try:
        grid = kind(1000, 1000)
        grid.put_rows(np.zeros(0, int), np.zeros((0, 1000), np.float32))
        held_bytes, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert held_bytes < 100_000
    assert np.isnan(grid.take(np.array([3, 4]))).all()


def test_a_cached_grid_computes_a_row_once_until_it_is_forgotten():
    computed = []

    def compute(slots):
        computed.extend(slots.tolist())
        return slots[:, None] * 2.0

    grid = CachedGrid(compute, 10, 1)
    grid.take(np.array([3, 4, 5]))
    grid.forget_from(5)
    assert grid.take(np.array([4, 5, 6])).ravel().tolist() == [8, 10, 12]
    assert computed == [3, 4, 5, 5, 6]
    with pytest.raises(ValueError, match="span"):
        grid.take(np.array([4, 14]))
