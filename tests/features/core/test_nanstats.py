import numpy as np
import pytest

from meshcast.features.core import nanstats


def test_sums_are_the_same_to_the_bit_alone_and_in_a_batch():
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


@pytest.mark.parametrize("rows", [1, 4, 8])
def test_statistics_are_the_same_to_the_bit_whatever_the_other_columns_hold(rows):
    random = np.random.default_rng(0)
    stack = random.lognormal(0, 3, (rows, 1200)).astype(np.float32)
    stack[:, 600:][random.random((rows, 600)) < 0.4] = np.nan
    weights = random.random((rows, 1), np.float32)
    for statistic in (
        nanstats.mean,
        lambda values: nanstats.mean(values, weights),
        lambda values: nanstats.quantile(values, 0.5),
    ):
        halves = [statistic(half) for half in np.hsplit(stack, 2)]
        np.testing.assert_array_equal(statistic(stack), np.concatenate(halves))
