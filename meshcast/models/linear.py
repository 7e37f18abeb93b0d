"""The linear start of the live regressors.

Most of next hour's departure is a weighted sum of the departures seen so far. Trees need thousands
of steps to imitate a sum, and cannot extend it to a larger surge than they have met. So a robust
ridge regression goes first, and the trees learn what it leaves.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints
from meshcast.features import stacks
from meshcast.features.rows import Rows
from meshcast.models.ensemble import from_json, to_json
from meshcast.models.trees import cause_of
from meshcast.workspace.served import CAUSES

FOLDS = 5
# The ridge penalty is (this / days of data)² of each feature's own sum of squares. Weather and
# holidays move all sites at once, so it is days that count as evidence, and not rows.
RIDGE_DAYS = 10
SHRINK_ROWS = 300  # the evidence that a site needs before its own weights count half
SHRINK_HOURS = 10
_LEADS = 4  # whole hours between the newest POS that can be known and the target, from 0
_LATE_HOURS = 8
# Situations: fresh POS at each lead, POS some hours late, no POS at each lead.
_LATE, _SITUATIONS = _LEADS, 2 * _LEADS + 1
_NOT_DEPARTURES = (
    "pace_hours_missed",
    "pace_look_alike_spread",
    "pace_look_alike_likeness",
    "history_size",
    "history_spread",
    "history_site_size",
    "history_share",
    "history_seats",
    "history_parking",
    "history_surge_threshold",
)
_WEATHER = (
    "weather_precipitation",
    "weather_rain_lately",
    "weather_rain_change",
    "weather_warmer_than_week",
    "weather_warmer_than_yesterday",
)
_PER_SITE = (
    "crowd_cell_",
    "crowd_area",
    "pace_own_",
    "pace_look_alike",
    "pace_near_1h",
    "pace_area_1h",
    "history_daily",
    "history_last_day",
    "history_last_week",
)


@dataclass(frozen=True)
class Linear:
    """Weights shared by all sites for each situation, and each site's own corrections to them."""

    features: list[str]
    limits: Floats  # (2, feature): inputs are clipped to these
    shared: Floats  # (situation × crowd known, feature + intercept)
    sites: pd.Index
    corrections: Floats  # (POS fresh, site, per-site feature)

    @classmethod
    def fit(cls, rows: Rows, labels: Floats, weights: Floats) -> tuple["Linear", Floats]:
        """The model, and for each row the prediction of one that never saw the row's weeks."""
        features = _chosen(rows)
        values = stacks.zero_filled(rows.stack(features))
        reach = np.quantile(np.abs(values[:, :: max(1, len(rows) // 20_000)]), 0.9995, axis=1)
        limits = np.stack([-reach, reach]).astype(np.float32) * 1.5
        design = np.ascontiguousarray(_design(rows, features, limits).T)
        del values
        fitting = _Fitting(rows, features, design, labels, weights)
        shared, held_out = fitting.shared()
        corrections, own = fitting.per_site(shared)
        return cls(features, limits, shared, rows.sites, corrections), held_out + own

    def by_cause(self, rows: Rows) -> Floats:
        """Contributions to the prediction, (cause, row)."""
        design, situation = _design(rows, self.features, self.limits), _situation(rows)
        weights = np.ascontiguousarray(self.shared.T).take(situation, axis=1)
        site = self.sites.get_indexer(rows.sites)[rows.site]
        table = np.concatenate([self.corrections, 0 * self.corrections[:, :1]], axis=1)
        weights[_per_site(self.features)] += table[_is_fresh(situation).astype(int), site].T
        parts = design * weights
        causes = np.array([*map(cause_of, self.features), CAUSES.index("history")])
        sums = np.zeros((len(CAUSES), len(rows)), np.float32)
        for cause in np.unique(causes):
            sums[cause] = stacks.total(parts[causes == cause])
        return sums

    def sizes(self, rows: Rows) -> dict[str, float]:
        """The mean size of each feature's shared contribution."""
        parts = _design(rows, self.features, self.limits) * self.shared[_situation(rows)].T
        return dict(zip(self.features, np.abs(parts).mean(axis=1).tolist(), strict=False))

    def to_json(self) -> dict[str, Any]:
        arrays = {
            name: to_json(getattr(self, name)) for name in ("limits", "shared", "corrections")
        }
        return {"features": self.features, "sites": list(self.sites), **arrays}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Linear":
        limits, shared, own = (
            from_json(stored[key]) for key in ("limits", "shared", "corrections")
        )
        return cls(stored["features"], limits, shared, pd.Index(stored["sites"], dtype="str"), own)


class _Fitting:
    """Least squares from sums of products per block of time, so that leaving one out is free.

    The weights for a missing feed come from all rows, with that feed's columns left out.
    """

    def __init__(
        self, rows: Rows, features: list[str], design: Floats, labels: Floats, weights: Floats
    ) -> None:
        self._design, self._labels, self._site = design, labels, rows.site
        self._site_count, self._features = len(rows.sites), features
        self._situation = _situation(rows)
        hours = rows.target
        self._fold = (hours - hours.min()) * FOLDS // (np.ptp(hours) + 1)
        self._lead = _lead(rows)
        self._hours = len(np.unique(hours))
        self._ridge = max(1e-3, (RIDGE_DAYS / len(np.unique(hours // 24))) ** 2)
        self._pace, self._crowd = (
            np.array([*(name.startswith(prefix) for name in features), False])
            for prefix in ("pace_", "crowd_")
        )
        self._weights = weights
        for _ in range(2):  # reweighting turns squared error into Huber's
            fitted, _ = self.shared(folds=False)
            error = np.abs(labels - self._predict(fitted[self._situation]))
            typical = max(float(np.average(error, weights=weights)), 1e-6)
            self._weights = weights / np.maximum(1, error / typical)

    def shared(self, *, folds: bool = True) -> tuple[Floats, Floats]:
        group = np.where(self._situation // 2 == _LATE, _LEADS, self._lead)
        sums = self._sums(
            self._fold * (_LEADS + 1) + group,
            FOLDS * (_LEADS + 1),
            self._design,
            self._labels,
            self._weights,
        )
        sums = sums.reshape(FOLDS, _LEADS + 1, *sums.shape[1:])
        held_out = np.zeros(len(self._labels), np.float32)
        for fold in range(FOLDS * folds):
            inside = self._fold == fold
            weights = self._solve_all(sums.sum(axis=0) - sums[fold])[self._situation[inside]]
            held_out[inside] = np.einsum("rf,rf->r", self._design[inside], weights)
        return self._solve_all(sums.sum(axis=0)), held_out

    def per_site(self, shared: Floats) -> tuple[Floats, Floats]:
        columns, crowd_known = _per_site(self._features), self._situation % 2
        corrections, held_out = [], np.zeros(len(self._labels), np.float32)
        weights = (
            self._weights
            / (np.bincount(self._site, self._weights) / np.maximum(1, np.bincount(self._site)))[
                self._site
            ]
        )
        for fresh in (False, True):
            applies = _is_fresh(self._situation) == fresh
            situation = self._situation if fresh else 2 * (_LATE + 1 + self._lead) + crowd_known
            left = self._labels - self._predict(shared[situation])
            design = self._design[:, columns] * (fresh | ~self._pace[columns])
            groups = self._site * FOLDS + self._fold
            sums = self._sums(
                groups, self._site_count * FOLDS, design, left, weights * (applies | (not fresh))
            )
            sums = sums.reshape(self._site_count, FOLDS, *sums.shape[1:])
            whole = sums.sum(axis=1)
            penalty = np.diag(SHRINK_ROWS * (np.diag(whole.sum(axis=0)) / weights.sum() + 1e-6))
            corrections.append(np.linalg.solve(whole[..., :-1] + penalty, whole[..., -1:])[..., 0])
            others = whole[:, None] - sums
            without = np.linalg.solve(others[..., :-1] + penalty, others[..., -1:])[..., 0]
            own = without.reshape(-1, len(columns)).astype(np.float32)[groups[applies]]
            held_out[applies] = np.einsum("rf,rf->r", design[applies], own)
        return np.array(corrections, np.float32), held_out

    def _predict(self, weights: Floats) -> Floats:
        return np.einsum("rf,rf->r", self._design, weights)  # type: ignore[no-any-return]

    @staticmethod
    def _sums(groups: Ints, count: int, design: Floats, labels: Floats, weights: Floats) -> Floats:
        """[XᵀWX | XᵀWy] of each group."""
        sums = np.zeros((count, design.shape[1], design.shape[1] + 1))
        order = np.argsort(groups, kind="stable")
        edges = np.searchsorted(groups[order], np.arange(count + 1))
        for group in np.flatnonzero(np.diff(edges)):
            members = order[edges[group] : edges[group + 1]]
            block = np.column_stack([design[members], labels[members]]).astype(float)
            sums[group] = (block[:, :-1] * weights[members, None]).T @ block
        return sums

    def _solve_all(self, sums: Floats) -> Floats:
        """Weights for every situation. Each lead leans on all leads, where its rows are few."""
        pooled = sums[:_LEADS].sum(axis=0)
        by_lead = sums[:_LEADS] + pooled * min(1, SHRINK_HOURS / self._hours)
        nothing = np.zeros_like(self._pace)
        late = sums[_LATE] + by_lead[-1] * 0.05
        cases = [
            *((s, nothing) for s in by_lead),
            (late, nothing),
            *((s, self._pace) for s in by_lead),
        ]
        return np.array(
            [
                _solve(s, ~unknown & (crowd | ~self._crowd), self._ridge)
                for s, unknown in cases
                for crowd in (False, True)
            ],
            np.float32,
        )


def _solve(sums: Floats, usable: Bools, ridge: float) -> Floats:
    products = sums[usable][:, :-1][:, usable]
    weights = np.zeros(len(usable))
    penalty = np.diag(ridge * np.diag(products) + 1e-3)
    weights[usable] = np.linalg.solve(products + penalty, sums[usable, -1])
    return weights


def _chosen(rows: Rows) -> list[str]:
    departures = [
        name
        for name in rows.names
        if name.startswith(("pace_", "crowd_", "history_")) and name not in _NOT_DEPARTURES
    ]
    return [name for name in (*departures, *_WEATHER) if not np.isnan(rows[name]).all()] or [
        "history_daily"
    ]


def _per_site(features: list[str]) -> Ints:
    return np.flatnonzero([name.startswith(_PER_SITE) for name in features])


def _design(rows: Rows, features: list[str], limits: Floats) -> Floats:
    """(feature + intercept, row). A missing departure is no departure."""
    design = np.ones((len(features) + 1, len(rows)), np.float32)
    np.clip(stacks.zero_filled(rows.stack(features)), *limits[:, :, None], out=design[:-1])
    return design


def _lead(rows: Rows) -> Ints:
    return np.minimum(np.ceil(rows["lead_minutes"] / 60), _LEADS - 1).astype(np.int64)


def _situation(rows: Rows) -> Ints:
    missed, lead = rows["pace_hours_missed"], _lead(rows)
    pos = np.select([missed == 0, missed <= _LATE_HOURS], [lead, _LATE], _LATE + 1 + lead)
    return 2 * pos + ~np.isnan(rows["crowd_area"])  # type: ignore[no-any-return]


def _is_fresh(situation: Ints) -> Bools:
    return situation // 2 <= _LATE
