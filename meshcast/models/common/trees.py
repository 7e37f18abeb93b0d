"""LightGBM boosters: fitting several at once, and splitting a prediction into causes."""

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import lightgbm as lgb
import numpy as np

from meshcast.arrays import Floats, Ints
from meshcast.features.core import nanstats
from meshcast.workspace.results import CAUSES

Result = TypeVar("Result")
Parameters = Mapping[str, Any]
_ROWS_PER_THREAD = 1000  # for fewer rows, starting another thread costs more than it saves
_BATCH_ROWS = 5000  # so that a batch's leaf numbers, one per tree, fit in the CPU cache
_LOOK_UP_VALUES = 400_000  # contributions that are gathered at once, to add them up in the cache
_PADDED_GROUPS = 8  # numpy gathers rows of 32 bytes twice as fast as slightly shorter ones
_EARLY_STOPPING_ROUNDS = 20
# Coarse bins for speed, and fixed seeds and layout so that the same data gives the same model.
_COMMON_PARAMETERS = {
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
    """The number of CPU cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_in_parallel(*jobs: Callable[[], Result]) -> list[Result]:
    """Run two fits at a time, each on half of the cores.

    Threads within one fit wait for each other thousands of times a second, and on a busy or
    throttled machine that costs many times the work itself. Separate fits never wait.
    """
    with ThreadPoolExecutor(min(2, cores())) as pool:
        return list(pool.map(lambda job: job(), jobs))


def cause_of(feature: str) -> int:
    """The position in `CAUSES` of a feature's cause, which is the first word of its name."""
    return CAUSES.index(feature.partition("_")[0])


class _LeafTable(NamedTuple):
    """For every leaf of a booster, its value split among groups of features."""

    first_leaves: Ints  # (tree,): the row of `contributions` at which each tree starts
    contributions: Floats  # (leaf, group), padded with zeros to at least `_PADDED_GROUPS` groups
    group_count: int


class Trees:
    """One booster, built from LightGBM's model text.

    Matrices are (row, feature), in the order of `features`.
    """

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
        validation: tuple[Floats, ...] | None = None,
    ) -> "Trees":
        """Train a booster. `parameters` are LightGBM's, plus `rounds`.

        `start` is each row's initial raw score, which `raw` does not add back. `validation` turns
        on early stopping: it holds a matrix and labels, then optionally weights and a start.
        """
        settings = {**_COMMON_PARAMETERS, **parameters, "num_threads": max(1, cores() // 2)}
        rounds = settings.pop("rounds")
        data = lgb.Dataset(
            matrix, labels, weight=weights, init_score=start, feature_name=list(features)
        )
        parts: dict[str, Any] = dict(
            zip(("data", "label", "weight", "init_score"), validation or (), strict=False)
        )
        held_out = [data.create_valid(**parts)] if parts else []
        callbacks: list[Any] = (
            [lgb.early_stopping(_EARLY_STOPPING_ROUNDS, verbose=False)] if held_out else []
        )
        return cls(
            lgb.train(settings, data, rounds, held_out, callbacks=callbacks).model_to_string()
        )

    @property
    def rounds(self) -> int:
        return self.booster.num_trees()

    def raw(self, matrix: Floats) -> Floats:
        """The sum of the trees, (row,), before any link function."""
        return np.asarray(
            self.booster.predict(matrix, raw_score=True, num_threads=_threads(matrix))
        )

    def by_cause(self, matrix: Floats) -> Floats:
        """Contributions that add up to the raw score, (cause, row).

        Each split on a row's path is credited with the change it makes to the tree's mean. That
        depends only on the leaf, so it costs about one prediction, unlike SHAP values.
        """
        return self._contributions(matrix, self._leaves_by_cause)

    def by_feature(self, matrix: Floats) -> Floats:
        """Contributions as in `by_cause`, but (feature, row) and without the trees' mean."""
        count = len(self.features)
        leaf_table = self._leaf_table(range(count), group_count=count + 1, mean_group=count)
        return self._contributions(matrix, leaf_table)[:-1]

    def _contributions(self, matrix: Floats, leaf_table: _LeafTable) -> Floats:
        batches = (matrix[at : at + _BATCH_ROWS] for at in range(0, len(matrix), _BATCH_ROWS))
        return np.hstack([self._look_up(batch, leaf_table) for batch in batches])

    def _look_up(self, matrix: Floats, leaf_table: _LeafTable) -> Floats:
        """Add up the leaves that each row reaches, in the order of the trees, (group, row)."""
        first_leaves, table, group_count = leaf_table
        leaves = self.booster.predict(matrix, pred_leaf=True, num_threads=_threads(matrix))
        reached = np.asarray(leaves, np.int32).reshape(len(matrix), len(first_leaves))
        reached += first_leaves
        sums = np.empty((len(matrix), table.shape[1]), np.float32)
        row_count = max(1, _LOOK_UP_VALUES // (len(first_leaves) * table.shape[1]))
        for start in range(0, len(matrix), row_count):
            rows = slice(start, start + row_count)
            sums[rows] = nanstats.total(table.take(reached[rows].T, axis=0))
        return sums.T[:group_count]

    def gains(self) -> dict[str, float]:
        """Each feature's total split gain."""
        return dict(
            zip(self.features, self.booster.feature_importance("gain").tolist(), strict=True)
        )

    @cached_property
    def _leaves_by_cause(self) -> _LeafTable:
        causes = [cause_of(name) for name in self.features]
        return self._leaf_table(causes, len(CAUSES), CAUSES.index("history"))

    def _leaf_table(self, groups: Sequence[int], group_count: int, mean_group: int) -> _LeafTable:
        """`groups` gives each feature's group. Each tree's mean is credited to `mean_group`."""
        blocks = self.text.partition("end of trees")[0].split("\nTree=")[1:]
        tables = [_leaf_contributions(block, groups, group_count, mean_group) for block in blocks]
        first_leaves = np.cumsum([0, *(len(table) for table in tables[:-1])], dtype=np.int32)
        padding = (0, 0), (0, max(0, _PADDED_GROUPS - group_count))
        table = np.pad(np.concatenate(tables).astype(np.float32), padding)
        return _LeafTable(first_leaves, table, group_count)


def _leaf_contributions(
    block: str, groups: Sequence[int], group_count: int, mean_group: int
) -> Floats:
    """(leaf, group) for one tree's block of LightGBM's model text."""
    fields = dict(line.partition("=")[::2] for line in block.splitlines())

    def numbers(name: str) -> list[int]:
        return [int(text) for text in fields[name].split()]

    features = numbers("split_feature")
    left, right = numbers("left_child"), numbers("right_child")
    # LightGBM writes leaf n as child -n - 1. With the leaves after the splits and in reverse, that
    # number is a valid list index. A split always comes before its children.
    means = [0.0] * len(features) + [float(text) for text in fields["leaf_value"].split()][::-1]
    counts = [0] * len(features) + [max(1, rows) for rows in numbers("leaf_count")][::-1]
    for node in reversed(range(len(features))):
        children = left[node], right[node]
        counts[node] = sum(counts[child] for child in children)
        means[node] = sum(counts[child] * means[child] for child in children) / counts[node]
    table = np.zeros((len(means), group_count))
    table[0, mean_group] = means[0]
    for node, feature in enumerate(features):
        for child in (left[node], right[node]):
            table[child] = table[node]
            table[child, groups[feature]] += means[child] - means[node]
    return table[len(features) :][::-1]


def _threads(matrix: Floats) -> int:
    return max(1, min(cores(), len(matrix) // _ROWS_PER_THREAD))
