import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist, squareform
from scipy.stats import entropy

from meshcast.models.hourly.recipes import tsne
from meshcast.models.hourly.recipes.site_embedding import SiteEmbedding


def clusters(count):
    """Points in four separate clusters that no two of the three axes tell apart, and labels."""
    centres = np.array([[0, 0, 0], [2, 0, 0], [0, 2, 0], [0, 0, 2]])
    labels = np.arange(count) % len(centres)
    return centres[labels] + np.random.default_rng(0).normal(0, 0.1, (count, 3)), labels


def neighbours(points, count):
    return KDTree(points).query(points, count + 1)[1][:, 1:]


def test_each_row_of_affinities_has_the_requested_perplexity():
    points = np.random.default_rng(0).lognormal(0, 2, (60, 3))
    affinities = tsne.conditional_affinities(points, 12)
    np.testing.assert_allclose(affinities.sum(axis=1), 1)
    np.testing.assert_allclose(np.exp(entropy(affinities, axis=1)), 12, rtol=1e-5)
    assert not affinities.diagonal().any()


def test_the_gradient_matches_finite_differences_of_the_divergence():
    random = np.random.default_rng(0)
    affinities = tsne.joint_affinities(random.normal(size=(12, 3)), 3)
    positions = random.normal(size=(12, 2))

    def divergence(at):
        return entropy(squareform(affinities), 1 / (1 + pdist(at, "sqeuclidean")))

    steps = 1e-6 * np.eye(positions.size).reshape(-1, *positions.shape)
    slopes = [
        (divergence(positions + step) - divergence(positions - step)) / 2e-6 for step in steps
    ]
    np.testing.assert_allclose(tsne.gradient(affinities, positions).ravel(), slopes, atol=1e-7)


@pytest.mark.parametrize("count", [12, 100])
def test_clusters_stay_apart(count):
    points, labels = clusters(count)
    assert (labels[neighbours(tsne.embed(points), 2)] == labels[:, None]).all()


def test_most_nearest_neighbours_are_kept():
    points = np.random.default_rng(0).normal(size=(150, 3))
    pairs = zip(neighbours(points, 10), neighbours(tsne.embed(points), 10), strict=True)
    # Dropping one of the three axes keeps under half of them.
    assert np.mean([len(set(before) & set(after)) for before, after in pairs]) > 6.5


def test_the_map_depends_on_the_seed_but_not_on_order_or_repeats():
    points, _ = clusters(20)
    positions = tsne.embed(points)
    shuffled = np.random.default_rng(0).permutation(40) % 20
    np.testing.assert_array_equal(tsne.embed(points[shuffled]), positions[shuffled])
    assert not np.allclose(tsne.embed(points, seed=1), positions)


def test_ten_thousand_points_need_little_memory_and_keep_their_clusters():
    points, labels = clusters(10_000)
    tracemalloc.start()
    try:
        positions = tsne.embed(points)
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak_bytes < 40e6  # one matrix of all pairs would take 800 MB
    assert (labels[neighbours(positions, 5)] == labels[:, None]).all()


def test_too_few_distinct_points_are_refused():
    with pytest.raises(ValueError, match="needs 5 distinct points, and got 3"):
        tsne.embed(np.tile(np.eye(3), (4, 1)))


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    arrays(
        np.float32,
        st.tuples(st.integers(1, 15), st.just(3)),
        elements=st.sampled_from([0, 1, 2, 40, 40 + 2**-10, 1e7, np.nan]),
        fill=st.nothing(),
    )
)
def test_any_sites_get_finite_positions(traits):
    positions = SiteEmbedding.fit(traits).positions
    assert positions.shape == (len(traits), 2)
    assert np.isfinite(positions).all()
