"""Weighted ridge regression from sums of products, so that leaving a block of rows out is free.

Sums are [XᵀWX | XᵀWy], shaped (..., feature, feature + 1).
"""

import numpy as np

from meshcast.arrays import Bools, Floats, Ints


def sums_by_group(
    groups: Ints, count: int, design: Floats, labels: Floats, weights: Floats
) -> Floats:
    """`design` is (row, feature), and the groups are numbered from 0 to `count` - 1."""
    sums = np.zeros((count, design.shape[1], design.shape[1] + 1))
    order = np.argsort(groups, kind="stable")
    edges = np.searchsorted(groups[order], np.arange(count + 1))
    for group in np.flatnonzero(np.diff(edges)):
        members = order[edges[group] : edges[group + 1]]
        block = np.column_stack([design[members], labels[members]]).astype(float)
        sums[group] = (block[:, :-1] * weights[members, None]).T @ block
    return sums


def solve(sums: Floats, penalties: Floats) -> Floats:
    solved: Floats = np.linalg.solve(sums[..., :-1] + np.diag(penalties), sums[..., -1:])[..., 0]
    return solved.astype(np.float32)


def solve_for(sums: Floats, usable: Bools, share: float) -> Floats:
    """With only some features, each penalised by a share of its own sum of squares."""
    part = sums[np.ix_(usable, np.append(usable, True))]
    coefficients = np.zeros(len(usable), np.float32)
    coefficients[usable] = solve(part, share * np.diag(part) + 1e-3)
    return coefficients


def predict(design: Floats, coefficients: Floats, choice: Ints) -> Floats:
    """Each row with the set of coefficients chosen for it."""
    predicted: Floats = np.einsum("rf,rf->r", design, coefficients[choice])
    return predicted
