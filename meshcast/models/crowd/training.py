"""Fits a crowd model to a workspace's population.

The days are split into two halves, and a correction is fitted on each. Their mean is the forecast.
Each is scored on the other's days, which shows whether it beats the formula, and gives errors that
no tree has seen for the range to be fitted on.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from meshcast.arrays import Floats, ceil_div
from meshcast.errors import TooLittleHistoryError
from meshcast.features.crowd_state import HORIZON_MINUTES
from meshcast.geo.area import Area
from meshcast.models.common.quantiles import RANGE_QUANTILES
from meshcast.models.common.trees import Trees, run_in_parallel
from meshcast.models.crowd.history import last_step
from meshcast.models.crowd.model import CrowdModel
from meshcast.models.crowd.samples import Sample, sample_history
from meshcast.progress import Progress, quietly
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import POPULATION
from meshcast.workspace.watched import MOST_MAPPED_CELLS

MIN_DAYS = 14  # of population: a week for the usual level to form, and a week to learn from
_WARM_UP_DAYS = 3  # at the start of the history, when the usual level is too rough to learn from
_MOST_DAYS = 365
_MOST_READINGS = 200_000_000  # of a larger feed only the latest days are read, to bound the time
_MIN_ROWS_PER_HALF = 100
_DAY_MINUTES = 1440
# Chosen on two cities before their test periods. Huber's loss with so small a threshold is close
# to the absolute error, and fits several times faster.
_CORRECTION = {
    "objective": "huber",
    "alpha": 0.1,
    "boost_from_average": False,
    "rounds": 120,
    "learning_rate": 0.2,
    "num_leaves": 47,
    "min_data_in_leaf": 40,
    "feature_fraction": 0.4,
}
_BOUND = {
    "objective": "quantile",
    "rounds": 60,
    "learning_rate": 0.15,
    "num_leaves": 15,
    "min_data_in_leaf": 100,
    "feature_fraction": 0.4,
}
_MOST_BOUND_ROWS = 60_000


def train_crowd(
    workspace: WorkspaceDir,
    area: Area,
    until: pd.Timestamp | None = None,
    progress: Progress = quietly,
) -> CrowdModel:
    """Fit a model on the population that had arrived by `until`, or on all. Nothing is stored."""
    until = last_step(workspace) if until is None else min(until, last_step(workspace))
    steps = _training_steps(workspace, until)
    samples = sample_history(workspace, area, steps, progress) if len(area.cells) else {}
    if not samples:
        raise _too_little_population(workspace, until)
    features = pd.concat([sample.features for sample in samples.values()])
    matrix = features.to_numpy(np.float32)
    names = list(features.columns)
    labels = np.concatenate([sample.label for sample in samples.values()])
    # Alternate days, so that each half has every weekday and season.
    halves = np.concatenate([one.issued // _DAY_MINUTES % 2 for one in samples.values()])
    if np.bincount(halves, minlength=2).min() < _MIN_ROWS_PER_HALF:
        raise _too_little_population(workspace, until)
    weights = np.concatenate([_mean_one(one.weight * one.stands_for) for one in samples.values()])

    def fit_half(half: int) -> Trees:
        rows = halves == half
        return Trees.fit(matrix[rows], names, labels[rows], _CORRECTION, weights=weights[rows])

    corrections = run_in_parallel(partial(fit_half, 0), partial(fit_half, 1))
    unseen = np.zeros(len(labels))  # each row's correction by the trees of the other half
    for half, trees in enumerate(corrections):
        unseen[halves != half] = trees.raw(matrix[halves != half])
    kinds = np.repeat(list(samples), [len(sample.label) for sample in samples.values()])
    ratios = {kind: _error_ratio(one, unseen[kinds == kind]) for kind, one in samples.items()}
    corrected = _kinds_to_correct(ratios, len(area.cells))

    errors = labels - unseen if "zones" in corrected else labels
    counts = np.concatenate([_mean_one(sample.stands_for) for sample in samples.values()])
    return CrowdModel(
        f"crowd-{until.tz_convert(workspace.clock.timezone):%Y%m%dT%H%M}",
        until,
        corrections=corrections if corrected else (),
        bounds=_fit_bounds(matrix, names, errors, counts),
        corrected=corrected,
        metadata={"rows": len(labels), "error_ratios": ratios},
    )


def _training_steps(workspace: WorkspaceDir, until: pd.Timestamp) -> range:
    """The issue times, in clock minutes, whose outcome had arrived by `until`."""
    extent = workspace.history.extent(POPULATION)
    clock = workspace.clock
    if extent is None or (until - extent.first).days < MIN_DAYS:
        raise _too_little_population(workspace, until)
    step = workspace.settings.population_step_minutes
    last = clock.minute(until) - workspace.settings.delays.population_minutes - HORIZON_MINUTES
    readings_per_day = 24 * extent.rows / len(extent.hours)
    days = int(np.clip(_MOST_READINGS / readings_per_day, MIN_DAYS, _MOST_DAYS))
    first = max(
        clock.minute(extent.first) + _WARM_UP_DAYS * _DAY_MINUTES, last - days * _DAY_MINUTES
    )
    steps = range(ceil_div(first, step) * step, last + 1, step)
    if not steps:
        raise _too_little_population(workspace, until)
    return steps


def _too_little_population(workspace: WorkspaceDir, until: pd.Timestamp) -> TooLittleHistoryError:
    local = until.tz_convert(workspace.clock.timezone)
    return TooLittleHistoryError(
        workspace.unplaced_population()
        or f"Learning the crowd needs {MIN_DAYS} days of population before {local:%Y-%m-%d %H:%M}."
    )


def _mean_one(weights: Floats) -> Floats:
    return weights / float(weights.mean())


def _error_ratio(sample: Sample, correction: Floats) -> float:
    """The absolute error in people with the correction, over that of the formula alone."""
    people_per_ratio = sample.size * sample.stands_for
    actual = np.exp(sample.label)
    formula_error = people_per_ratio @ np.abs(actual - 1)
    error = people_per_ratio @ np.abs(actual - np.exp(correction))
    return round(float(error / formula_error), 4) if formula_error else 1.0


def _kinds_to_correct(error_ratios: Mapping[str, float], cell_count: int) -> list[str]:
    """Where the correction beat the formula. Without zones to go by, the cells speak for them."""
    cells = error_ratios.get("cells", 1)
    is_better = {
        # More cells than the map shows are not worth the time that they would add to each tick.
        "cells": cells < 1 and cell_count <= MOST_MAPPED_CELLS,
        "zones": error_ratios.get("zones", cells) < 1,
    }
    return [kind for kind, better in is_better.items() if better]


def _fit_bounds(matrix: Floats, names: list[str], errors: Floats, counts: Floats) -> list[Trees]:
    rows = slice(None, None, ceil_div(len(errors), _MOST_BOUND_ROWS))

    def fit(quantile: float) -> Trees:
        parameters = _BOUND | {"alpha": quantile}
        return Trees.fit(matrix[rows], names, errors[rows], parameters, weights=counts[rows])

    return run_in_parallel(*(partial(fit, quantile) for quantile in RANGE_QUANTILES))
