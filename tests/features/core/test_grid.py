import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meshcast.features.core import nanstats
from meshcast.features.core.grid import CachedGrid, Grid


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 2), st.integers(0, 99)), min_size=1))
def test_a_grid_is_a_dictionary_over_its_newest_slots(writes):
    grid, plain = Grid(8, 3), {}
    for slot, column, value in writes:
        grid.put(np.array([slot]), np.array([column]), np.array([value], float))
        plain[slot, column] = value
    newest = max(slot for slot, _ in plain)
    for slot in range(newest - 7, newest + 20):
        expected = [plain.get((slot, column), np.nan) for column in range(3)]
        np.testing.assert_array_equal(grid.take(np.array([slot]))[0], expected)


def test_a_layer_computes_a_row_once_until_it_is_forgotten():
    asked = []

    def compute(slots):
        asked.extend(slots.tolist())
        return slots[:, None] * 2.0

    layer = CachedGrid(compute, 10, 1)
    layer.take(np.array([3, 4, 5]))
    layer.forget_from(5)
    assert layer.take(np.array([4, 5, 6])).ravel().tolist() == [8, 10, 12]
    assert asked == [3, 4, 5, 5, 6]
    with pytest.raises(ValueError, match="span"):
        layer.take(np.array([4, 14]))


def test_sums_are_the_same_to_the_bit_alone_and_in_company():
    stack = np.random.default_rng(0).lognormal(0, 3, (200, 50)).astype(np.float32)
    alone = [nanstats.total(stack[:, [column]])[0] for column in range(50)]
    assert nanstats.total(stack).tolist() == alone
    assert nanstats.total(np.asfortranarray(stack)).tolist() == alone


@pytest.mark.parametrize("share", [0.5, 0.9])
def test_statistics_skip_missing_values(share):
    random = np.random.default_rng(0)
    stack = np.where(random.random((9, 40)) < 0.3, np.nan, random.random((9, 40))).astype(
        np.float32
    )
    np.testing.assert_allclose(
        nanstats.quantile(stack, share), np.nanquantile(stack, share, 0), 1e-5
    )
    np.testing.assert_allclose(nanstats.std(stack), np.nanstd(stack, 0, ddof=1), 1e-5)
