import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meshcast.models.hourly.recipes import stage3
from meshcast.models.hourly.recipes.paper import demand_class


@pytest.mark.parametrize(
    ("y1a", "y1b", "w2a", "w2b", "expected"),
    [
        (100, 140, 1, 0, 140),  # surely high: the higher
        (100, 140, 0, 1, 100),  # surely low: the lower
        (100, 140, 0, 0, 120),  # neither: z1 = 100, z2 = 140
        (140, 100, 0.8, 0.1, 134),  # z1 = 112 + 20, z2 = 10 + 126
        (50, 20, 0.1, 0.6, 27.5),  # z1 = 5 + 18, z2 = 12 + 20
        (70, 70, 0.3, 0.9, 70),
    ],
)
def test_cases_worked_out_from_the_formula(y1a, y1b, w2a, w2b, expected):
    assert stage3.combine(*map(np.float64, (y1a, y1b, w2a, w2b))) == pytest.approx(expected)


@given(st.floats(0, 1e6), st.floats(0, 1e6), st.floats(0, 1), st.floats(0, 1))
def test_agrees_with_the_formula_as_printed(y1a, y1b, w2a, w2b):
    hi, lo = max(y1a, y1b), min(y1a, y1b)
    expected = ((w2a * hi + (1 - w2a) * lo) + (w2b * lo + (1 - w2b) * hi)) / 2
    inputs = [np.array([value]) for value in (y1a, y1b, w2a, w2b)]
    assert stage3.combine(*inputs) == pytest.approx([expected], abs=1e-6)
    assert stage3.mix_parts(*inputs, (inputs[0], inputs[1])) == pytest.approx([expected], abs=1e-6)


def test_high_includes_its_threshold_and_low_does_not():
    sales = np.array([112.0, 111.9, 88.0, 87.9])
    assert demand_class(sales, np.float64(100), np.float64(10)).tolist() == [1, 0, 0, -1]
