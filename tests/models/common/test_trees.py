import numpy as np

from meshcast.models.common.trees import Trees
from meshcast.workspace.results import CAUSES


def test_causes_add_up_and_follow_lightgbms_shap_values():
    random = np.random.default_rng(0)
    matrix = random.normal(size=(3000, 3)).astype(np.float32)
    labels = 5 + 2 * matrix[:, 0] - matrix[:, 1] + random.normal(0, 0.1, 3000)
    trees = Trees.fit(matrix, ["crowd_x", "weather_x", "pace_x"], labels, {"rounds": 60})
    causes = dict(zip(CAUSES, trees.by_cause(matrix), strict=True))
    np.testing.assert_allclose(sum(causes.values()), trees.raw(matrix), atol=1e-4)
    shap = trees.booster.predict(matrix, pred_contrib=True).T
    for cause, values in zip(("crowd", "weather", "pace", "history"), shap, strict=True):
        assert np.abs(causes[cause] - values).mean() < 0.05
    assert not causes["calendar"].any()
