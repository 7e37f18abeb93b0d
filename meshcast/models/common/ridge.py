"""Weighted ridge regression from sums of products.

"Sums" are the normal equations [XᵀWX | XᵀWy], shaped (..., feature, feature + 1). They add up over
rows, so a fit without one fold needs only a subtraction, and no second pass over the data.
"""

import numpy as np

from meshcast.arrays import Bools, Floats, Ints

_MIN_PENALTY = 1e-3  # keeps the equations solvable when a feature is zero throughout


def sums_by_group(
    groups: Ints, count: int, design: Floats, labels: Floats, weights: Floats
) -> Floats:
    """The sums of each group of rows, (group, feature, feature + 1).

    `design` is (row, feature), and `groups` numbers each row's group from 0 to `count` - 1.
    """
    sums = np.zeros((count, design.shape[1], design.shape[1] + 1))
    order = np.argsort(groups, kind="stable")
    edges = np.searchsorted(groups[order], np.arange(count + 1))
    for group in np.flatnonzero(np.diff(edges)):
        members = order[edges[group] : edges[group + 1]]
        block = np.column_stack([design[members], labels[members]]).astype(float)
        sums[group] = (block[:, :-1] * weights[members, None]).T @ block
    return sums


def solve(sums: Floats, penalties: Floats) -> Floats:
    """Coefficients, (..., feature), with one L2 penalty for each feature."""
    solved: Floats = np.linalg.solve(sums[..., :-1] + np.diag(penalties), sums[..., -1:])[..., 0]
    return solved.astype(np.float32)


def solve_subset(sums: Floats, usable: Bools, penalty_share: float) -> Floats:
    """Coefficients, (feature,), fitted on the `usable` features alone and zero for the rest.

    Each penalty is a share of the feature's own sum of squares, so its units do not matter.
    """
    part = sums[np.ix_(usable, np.append(usable, True))]
    coefficients = np.zeros(len(usable), np.float32)
    coefficients[usable] = solve(part, penalty_share * np.diag(part) + _MIN_PENALTY)
    return coefficients


def predict(design: Floats, coefficients: Floats, choice: Ints) -> Floats:
    """Predictions, (row,). `coefficients` is (set, feature), and `choice` picks each row's set."""
    predicted: Floats = np.einsum("rf,rf->r", design, coefficients[choice])
    return predicted
