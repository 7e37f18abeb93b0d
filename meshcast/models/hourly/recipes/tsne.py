"""t-SNE (van der Maaten and Hinton, 2008): a 2-D map in which similar points lie close together.

Each pair of points has an affinity P from a Gaussian kernel on the input, and an affinity Q from a
Student-t kernel on the map. Gradient descent moves the map to minimise the divergence KL(P ‖ Q).

This is the exact method, whose time and memory grow with the square of the number of points. So
it runs on at most `MAX_EXACT_POINTS` of them, and the rest are placed by their nearest neighbours.
"""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import entr, softmax

from meshcast.arrays import Floats

MAX_EXACT_POINTS = 500  # covers the paper's 347 sites, and keeps each pairwise matrix to 2 MB
PERPLEXITY = 30  # the effective number of neighbours of a point
PLACEMENT_NEIGHBOURS = 3  # a point outside the sample goes to the mean position of this many
MIN_POINTS = 5  # distinct ones; with fewer, the perplexity would be no more than 1

_ITERATIONS = 750
# In the early iterations the attraction is exaggerated and the momentum is low, so that clusters
# form and can pass each other before the map settles.
_EARLY_ITERATIONS = 250
_EARLY_EXAGGERATION = 4
_EARLY_MOMENTUM = 0.5
_MOMENTUM = 0.8
_INITIAL_STD = 0.01
# A coordinate's step grows while its gradient keeps its sign, and shrinks when the sign changes.
_GAIN_INCREASE = 0.2
_GAIN_DECAY = 0.8
_MIN_GAIN = 0.01
# The bisection for a kernel's precision, in natural logarithms: wide enough for any float32 input
# of about unit scale.
_LOG_PRECISION_LIMIT = 50.0
_BISECTIONS = 40


def embed(points: Floats, seed: int = 0) -> Floats:
    """Positions, (point, 2), for finite points, (point, dimension), of about unit scale.

    Equal points get equal positions, and the result does not depend on the order of the points.
    """
    distinct, inverse = np.unique(points, axis=0, return_inverse=True)
    if len(distinct) < MIN_POINTS:
        raise ValueError(f"t-SNE needs {MIN_POINTS} distinct points, and got {len(distinct)}.")
    random = np.random.default_rng(seed)
    sample = random.permutation(len(distinct))[:MAX_EXACT_POINTS]
    perplexity = min(PERPLEXITY, (len(sample) - 1) / 3)
    sample_positions = _optimise(joint_affinities(distinct[sample], perplexity), random)

    _, nearest = KDTree(distinct[sample]).query(distinct, PLACEMENT_NEIGHBOURS)
    positions: Floats = sample_positions[nearest].mean(axis=1)
    positions[sample] = sample_positions
    return positions[inverse.ravel()]


def conditional_affinities(points: Floats, perplexity: float) -> Floats:
    """(point, point): row i is a Gaussian distribution over the neighbours of point i.

    Each row's precision is found by bisection, so that the row has the given perplexity.
    """
    distances = cdist(points, points, "sqeuclidean")
    np.fill_diagonal(distances, np.inf)  # a point is not its own neighbour
    low = np.full((len(points), 1), -_LOG_PRECISION_LIMIT)
    high = -low
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        affinities: Floats = softmax(-np.exp(middle) * distances, axis=1)
        too_wide = entr(affinities).sum(axis=1, keepdims=True) > np.log(perplexity)
        low = np.where(too_wide, middle, low)
        high = np.where(too_wide, high, middle)
    return affinities


def joint_affinities(points: Floats, perplexity: float) -> Floats:
    """P, (point, point): symmetric, and adding up to 1."""
    conditional = conditional_affinities(points, perplexity)
    return (conditional + conditional.T) / (2 * len(points))


def gradient(affinities: Floats, positions: Floats) -> Floats:
    """The gradient of KL(P ‖ Q), (point, 2): 4 Σⱼ (pᵢⱼ - qᵢⱼ) (yᵢ - yⱼ) / (1 + |yᵢ - yⱼ|²)."""
    kernel = 1 / (1 + cdist(positions, positions, "sqeuclidean"))
    np.fill_diagonal(kernel, 0)
    forces = (affinities - kernel / kernel.sum()) * kernel
    # Not a matrix product: its rounding can depend on the number of threads, and the descent
    # magnifies any difference.
    pull = np.einsum("ij,dj->id", forces, np.ascontiguousarray(positions.T))
    result: Floats = 4 * (forces.sum(axis=1, keepdims=True) * positions - pull)
    return result


def _optimise(affinities: Floats, random: np.random.Generator) -> Floats:
    """Positions, (point, 2), by gradient descent with momentum and adaptive step sizes."""
    count = len(affinities)
    # A point's affinities add up to about 1 / count, so the stable step grows with the count.
    learning_rate = count / (4 * _EARLY_EXAGGERATION)
    exaggerated = affinities * _EARLY_EXAGGERATION
    positions = random.normal(0, _INITIAL_STD, (count, 2))
    velocity = np.zeros_like(positions)
    gains = np.ones_like(positions)
    for iteration in range(_ITERATIONS):
        early = iteration < _EARLY_ITERATIONS
        slope = gradient(exaggerated if early else affinities, positions)
        still_downhill = slope * velocity < 0
        gains = np.where(still_downhill, gains + _GAIN_INCREASE, gains * _GAIN_DECAY)
        gains = np.maximum(gains, _MIN_GAIN)
        momentum = _EARLY_MOMENTUM if early else _MOMENTUM
        velocity = momentum * velocity - learning_rate * gains * slope
        positions += velocity
    return positions
