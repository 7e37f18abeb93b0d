import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import huber as huber_loss

from meshcast.models.common import huber


def test_reweighting_converges_to_the_minimum_of_hubers_loss():
    random = np.random.default_rng(0)
    values = np.append(random.normal(size=50), [40, 90])
    weights = random.uniform(0.5, 2, len(values))
    estimate = 0
    for _ in range(50):
        estimate = np.average(values, weights=huber.reweight(values - estimate, weights, 0.7))
    best = minimize_scalar(lambda centre: weights @ huber_loss(0.7, values - centre))
    assert estimate == pytest.approx(best.x, abs=1e-6)


def test_the_typical_error_is_a_weighted_mean_with_a_floor():
    assert huber.typical_error(np.array([-1.0, 5.0]), np.array([3.0, 1.0])) == 2
    assert huber.typical_error(np.zeros(2), np.ones(2), floor=0.1) == 0.1
