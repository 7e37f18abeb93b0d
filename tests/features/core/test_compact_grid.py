import tracemalloc

import numpy as np
import pytest

from meshcast.features.core.compact_grid import CompactGrid
from meshcast.features.core.grid import Grid

COLUMNS = 40
AWKWARD = np.array([0.1, -1, -0.0, 65534, 65535, 65536, 65535 / 6, 3e38, np.inf], np.float32)


def random_values(random, shape, highest_code):
    """Means of six whole numbers, with some missing, and none, a few or many that have no code."""
    values = random.integers(0, highest_code + 1, shape).astype(np.float32) / np.float32(6)
    values[random.random(shape) < 0.1] = np.nan
    is_awkward = random.random(shape) < random.choice([0, 0.1, 0.9])
    return np.where(is_awkward, random.choice(AWKWARD, shape), values)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("code_type", [np.uint8, np.uint16])
def test_it_gives_back_the_same_bits_as_a_plain_grid(seed, code_type):
    random = np.random.default_rng(seed)
    highest_code = np.iinfo(code_type).max
    grids = Grid(8, COLUMNS), CompactGrid(8, COLUMNS, 6, code_type)
    for newest in range(12, 70):
        recent = np.arange(newest - 12, newest)  # some have expired, and some share a position
        if random.random() < 0.5:
            slots = np.unique(random.choice(recent, 3))
            rows = random_values(random, (len(slots), COLUMNS), highest_code)
            for grid in grids:
                grid.put_rows(slots, rows)
        else:
            slots = random.choice(recent, 60)
            columns = random.integers(0, COLUMNS, 60)
            values = random_values(random, 60, highest_code)
            for grid in grids:
                grid.put(slots, columns, values)
        for asked in recent.reshape(3, 4), np.array(newest - 1), recent[:0]:
            plain, compact = (grid.take(asked) for grid in grids)
            assert compact.shape == plain.shape
            assert compact.tobytes() == plain.tobytes()
        np.testing.assert_array_equal(*(grid.take_changes() for grid in grids))


def test_a_few_large_values_leave_it_near_two_bytes_a_value():
    rows = np.random.default_rng(0).integers(0, 60_000, (100, 5000)).astype(np.float32) / 6
    rows[:, ::100] = 80_000
    tracemalloc.start()
    try:
        grid = CompactGrid(*rows.shape, denominator=6)
        grid.put_rows(np.arange(len(rows)), rows)
        held_bytes, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert held_bytes < 2.4 * rows.size
