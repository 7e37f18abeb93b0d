import numpy as np
import pytest

from meshcast.models.crowd.samples import _Reservoir


def test_a_sample_is_bounded_prefers_what_it_is_told_to_and_keeps_sums():
    random = np.random.default_rng(0)
    values = random.exponential(1, (40, 1000))
    values[:, 0] = np.nan
    reservoir = _Reservoir(4000)
    for batch in values:
        names = ("row_issued", "row_label", "row_size", "row_weight")
        reservoir.add(dict.fromkeys(names, batch), preference=batch + 0.2)
    sample = reservoir.sample()
    assert len(sample.label) == 4000
    assert sample.label.mean() > 1.5
    assert sample.label @ sample.stands_for == pytest.approx(np.nansum(values), rel=0.03)
    assert sample.stands_for.sum() == pytest.approx(values.size, rel=0.05)
