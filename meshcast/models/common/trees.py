"""LightGBM boosters: fitting several at once, and splitting a prediction into causes."""

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any, TypeVar

import lightgbm as lgb
import numpy as np
from scipy import sparse

from meshcast.arrays import Floats
from meshcast.workspace.results import CAUSES

Result = TypeVar("Result")
Parameters = Mapping[str, Any]
_ROWS_PER_THREAD = 2000  # fewer are predicted sooner than a second thread wakes
_ROWS_AT_ONCE = 5000  # their leaves, one per tree, should stay in the cache
_COMMON = {
    "max_bin": 63,
    "bin_construct_sample_cnt": 40_000,
    "feature_pre_filter": False,
    "min_sum_hessian_in_leaf": 0.5,
    "deterministic": True,
    "force_col_wise": True,
    "seed": 1,
    "verbosity": -1,
}


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def side_by_side(*jobs: Callable[[], Result]) -> list[Result]:
    """Run two fits at a time, each on half of the cores.

    Threads within one fit wait for each other thousands of times a second, and on a busy or
    throttled machine that costs many times the work itself. Separate fits never wait.
    """
    with ThreadPoolExecutor(min(2, cores())) as pool:
        return list(pool.map(lambda job: job(), jobs))


def cause_of(feature: str) -> int:
    return CAUSES.index(feature.partition("_")[0])


class Trees:
    """One booster. Matrices are (row, feature), in the order of `features`."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.booster = lgb.Booster(model_str=text)
        self.features = self.booster.feature_name()

    @classmethod
    def fit(
        cls,
        matrix: Floats,
        features: Sequence[str],
        labels: Floats,
        parameters: Parameters,
        *,
        weights: Floats | None = None,
        start: Floats | None = None,
        stop_on: tuple[Floats, ...] | None = None,
    ) -> "Trees":
        """`start` is a raw score to improve on.

        Held-out rows in `stop_on` pick the rounds: a matrix, labels, and maybe weights and start.
        """
        settings = {**_COMMON, **parameters, "num_threads": max(1, cores() // 2)}
        rounds = settings.pop("rounds")
        data = lgb.Dataset(
            matrix, labels, weight=weights, init_score=start, feature_name=list(features)
        )
        parts: dict[str, Any] = dict(
            zip(("data", "label", "weight", "init_score"), stop_on or (), strict=False)
        )
        held_out = [data.create_valid(**parts)] if parts else []
        callbacks: list[Any] = [lgb.early_stopping(20, verbose=False)] if held_out else []
        return cls(
            lgb.train(settings, data, rounds, held_out, callbacks=callbacks).model_to_string()
        )

    @property
    def rounds(self) -> int:
        return self.booster.num_trees()

    def raw(self, matrix: Floats) -> Floats:
        return np.asarray(
            self.booster.predict(matrix, raw_score=True, num_threads=_threads(matrix))
        )

    def by_cause(self, matrix: Floats) -> Floats:
        """Contributions that add up to the raw score, (cause, row).

        Each split on a row's path is credited with the change it makes to the tree's mean. That
        depends only on the leaf, so it costs about one prediction, unlike SHAP values.
        """
        return self._contributions(matrix, *self._leaf_causes)

    def by_feature(self, matrix: Floats) -> Floats:
        """The same, (feature, row), without the mean that all rows share."""
        count = len(self.features)
        return self._contributions(matrix, *self._leaf_table(range(count), count + 1, count))[:-1]

    def _contributions(self, matrix: Floats, firsts: np.ndarray, table: Floats) -> Floats:
        batches = (matrix[at : at + _ROWS_AT_ONCE] for at in range(0, len(matrix), _ROWS_AT_ONCE))
        return np.hstack([self._look_up(batch, firsts, table) for batch in batches])

    def _look_up(self, matrix: Floats, firsts: np.ndarray, table: Floats) -> Floats:
        leaves = self.booster.predict(matrix, pred_leaf=True, num_threads=_threads(matrix))
        columns = (np.asarray(leaves, np.int32).reshape(len(matrix), len(firsts)) + firsts).ravel()
        starts = np.arange(len(matrix) + 1, dtype=np.int32) * len(firsts)
        reached = sparse.csr_array(
            (np.ones(len(columns), np.float32), columns, starts), (len(matrix), len(table))
        )
        return np.asarray(reached @ table).T

    def gains(self) -> dict[str, float]:
        return dict(
            zip(self.features, self.booster.feature_importance("gain").tolist(), strict=True)
        )

    @cached_property
    def _leaf_causes(self) -> tuple[np.ndarray, Floats]:
        causes = [cause_of(name) for name in self.features]
        return self._leaf_table(causes, len(CAUSES), CAUSES.index("history"))

    def _leaf_table(
        self, causes: Sequence[int], count: int, rest: int
    ) -> tuple[np.ndarray, Floats]:
        """Each tree's first row in the table, and the table: (leaf, cause)."""
        blocks = self.text.partition("end of trees")[0].split("\nTree=")[1:]
        tables = [_credits(block, causes, count, rest) for block in blocks]
        firsts = np.cumsum([0, *(len(table) for table in tables[:-1])], dtype=np.int32)
        return firsts, np.concatenate(tables).astype(np.float32)


def _credits(block: str, causes: Sequence[int], count: int, rest: int) -> Floats:
    """(leaf, cause) for one tree of LightGBM's text. The tree's overall mean goes to `rest`."""
    fields = dict(line.partition("=")[::2] for line in block.splitlines())

    def numbers(name: str) -> list[int]:
        return [int(text) for text in fields[name].split()]

    features, left, right = numbers("split_feature"), numbers("left_child"), numbers("right_child")
    # Leaf n is written as -n - 1, so the leaves go last, in reverse. Children follow their parent.
    means = [0.0] * len(features) + [float(text) for text in fields["leaf_value"].split()][::-1]
    counts = [0] * len(features) + [max(1, rows) for rows in numbers("leaf_count")][::-1]
    for node in reversed(range(len(features))):
        children = left[node], right[node]
        counts[node] = sum(counts[child] for child in children)
        means[node] = sum(counts[child] * means[child] for child in children) / counts[node]
    table = np.zeros((len(means), count))
    table[0, rest] = means[0]
    for node, feature in enumerate(features):
        for child in (left[node], right[node]):
            table[child] = table[node]
            table[child, causes[feature]] += means[child] - means[node]
    return table[len(features) :][::-1]


def _threads(matrix: Floats) -> int:
    return max(1, min(cores(), len(matrix) // _ROWS_PER_THREAD))
