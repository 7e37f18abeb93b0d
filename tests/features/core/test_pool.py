import numpy as np
import pytest

from meshcast.features.core.pool import Pool
from meshcast.geo.nearest import NO_NEIGHBOUR


@pytest.mark.parametrize("width", [20, 1000])  # the groups use most of the columns, or few
def test_sums_are_the_same_to_the_bit_alone_and_in_a_batch(width):
    random = np.random.default_rng(0)
    members = np.array([random.choice(width, 9, replace=False) for _ in range(6)])
    members[0, 4:] = NO_NEIGHBOUR
    weights = random.random(members.shape, np.float32)
    values = random.lognormal(0, 3, (5, 4, width)).astype(np.float32)
    values[random.random(values.shape) < 0.2] = np.nan
    pool = Pool(members, width, weights)

    sums = pool.sum(values)
    expected = np.nansum(values[..., members] * weights * (members != NO_NEIGHBOUR), axis=-1)
    np.testing.assert_allclose(sums, expected, rtol=1e-5)
    assert [pool.sum(rows).tolist() for rows in values] == sums.tolist()


def test_paired_sums_leave_out_a_member_that_lacks_either_value():
    pool = Pool(np.array([[0, 1], [1, 2]]), 3)
    first, second = np.array([[1, np.nan, 4], [10, 20, np.nan]], np.float32)
    np.testing.assert_array_equal(pool.paired_sums(first, second), [[1, np.nan], [10, np.nan]])
