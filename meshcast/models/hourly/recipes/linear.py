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
from meshcast.features.core import nanstats
from meshcast.features.core.feature_table import FeatureTable
from meshcast.features.hourly.events import EVENT
from meshcast.models.common import ridge
from meshcast.models.common.json_arrays import from_json, to_json
from meshcast.models.common.trees import cause_of
from meshcast.workspace.results import CAUSES

FOLDS = 5
# The ridge penalty is (this / days of data)² of each feature's own sum of squares. Weather and
# holidays move all sites at once, so it is days that count as evidence, and not rows.
RIDGE_DAYS = 10
SHRINK_ROWS = 300  # the evidence that a site needs before its own weights count half
SHRINK_HOURS = 10  # what all leads together count for in the weights of each
_LEADS = 4  # whole hours between the newest POS that can be known and the target, from 0
_LATE_HOURS = 8
# Situations: fresh POS at each lead, POS some hours late, no POS at each lead.
_LATE = _LEADS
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
    EVENT,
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
    def fit(
        cls, rows: FeatureTable, labels: Floats, weights: Floats
    ) -> tuple["Linear", Floats, Floats]:
        """The model, its predictions, and those of models that never saw each row's weeks."""
        features = _chosen(rows)
        values = nanstats.zero_filled(rows.stack(features))
        reach = np.quantile(np.abs(values[:, :: max(1, len(rows) // 20_000)]), 0.9995, axis=1)
        limits = np.stack([-reach, reach]).astype(np.float32) * 1.5
        design = np.ascontiguousarray(_design(rows, features, limits).T)
        del values
        fitting = _Fitting(rows, features, design, labels, weights)
        shared, fitted, held_out = fitting.shared()
        corrections, own_fitted, own_held_out = fitting.per_site(shared)
        model = cls(features, limits, shared, rows.sites, corrections)
        return model, fitted + own_fitted, held_out + own_held_out

    def by_cause(self, rows: FeatureTable) -> Floats:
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
            sums[cause] = nanstats.total(parts[causes == cause])
        return sums

    def sizes(self, rows: FeatureTable) -> dict[str, float]:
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
    """Both steps return their coefficients, then predictions in sample and out of fold.

    The weights for a missing feed come from all rows, with that feed's columns left out.
    """

    def __init__(
        self,
        rows: FeatureTable,
        features: list[str],
        design: Floats,
        labels: Floats,
        weights: Floats,
    ) -> None:
        self._design, self._labels, self._columns = design, labels, _per_site(features)
        self._site, self._site_count = rows.site, len(rows.sites)
        self._situation, self._lead = _situation(rows), _lead(rows)
        hours = rows.target
        self._fold = (hours - hours.min()) * FOLDS // (np.ptp(hours) + 1)
        self._pooling = min(1, SHRINK_HOURS / len(np.unique(hours)))
        self._ridge = max(1e-3, (RIDGE_DAYS / len(np.unique(hours // 24))) ** 2)
        self._pace, self._crowd = (
            np.array([*(name.startswith(prefix) for name in features), False])
            for prefix in ("pace_", "crowd_")
        )
        self._weights = weights
        for _ in range(2):  # reweighting turns squared error into Huber's
            fitted = self._solve_all(self._shared_sums().sum(axis=0))
            error = np.abs(labels - ridge.predict(design, fitted, self._situation))
            typical = max(float(np.average(error, weights=weights)), 1e-6)
            self._weights = weights / np.maximum(1, error / typical)

    def shared(self) -> tuple[Floats, Floats, Floats]:
        sums = self._shared_sums()
        whole = self._solve_all(sums.sum(axis=0))
        without = np.concatenate([self._solve_all(sums.sum(axis=0) - fold) for fold in sums])
        return (
            whole,
            ridge.predict(self._design, whole, self._situation),
            ridge.predict(self._design, without, self._fold * len(whole) + self._situation),
        )

    def per_site(self, shared: Floats) -> tuple[Floats, Floats, Floats]:
        site, columns = self._site, self._columns
        site_means = np.bincount(site, self._weights) / np.maximum(1, np.bincount(site))
        weights, groups = self._weights / site_means[site], site * FOLDS + self._fold
        as_if_no_pos = 2 * (_LATE + 1 + self._lead) + self._situation % 2
        corrections, predictions = [], np.zeros((2, len(site)), np.float32)
        for fresh, situation in ((False, as_if_no_pos), (True, self._situation)):
            applies = _is_fresh(self._situation) == fresh
            left = self._labels - ridge.predict(self._design, shared, situation)
            design = self._design[:, columns] * (fresh | ~self._pace[columns])
            counted = weights * applies if fresh else weights
            sums = ridge.sums_by_group(groups, self._site_count * FOLDS, design, left, counted)
            whole = sums.reshape(self._site_count, FOLDS, *sums.shape[1:]).sum(axis=1)
            penalties = SHRINK_ROWS * (np.diag(whole.sum(axis=0)) / weights.sum() + 1e-6)
            corrections.append(ridge.solve(whole, penalties))
            without = ridge.solve(whole.repeat(FOLDS, axis=0) - sums, penalties)
            predictions[0, applies] = ridge.predict(design, corrections[-1], site)[applies]
            predictions[1, applies] = ridge.predict(design, without, groups)[applies]
        return np.array(corrections), predictions[0], predictions[1]

    def _shared_sums(self) -> Floats:
        """By fold, then by lead, with the rows of late POS as one more lead."""
        kinds = _LEADS + 1
        groups = self._fold * kinds + np.where(self._situation // 2 == _LATE, _LEADS, self._lead)
        sums = ridge.sums_by_group(groups, FOLDS * kinds, self._design, self._labels, self._weights)
        return sums.reshape(FOLDS, kinds, *sums.shape[1:])

    def _solve_all(self, sums: Floats) -> Floats:
        """Weights for every situation. Where a lead has few rows, it leans on all leads."""
        by_lead = sums[:_LEADS] + self._pooling * sums[:_LEADS].sum(axis=0)
        late, everything = sums[_LATE] + 0.05 * by_lead[-1], np.ones_like(self._pace)
        cases = [(case, everything) for case in (*by_lead, late)]
        cases += [(case, ~self._pace) for case in by_lead]
        return np.array(
            [
                ridge.solve_for(case, known & (crowd | ~self._crowd), self._ridge)
                for case, known in cases
                for crowd in (False, True)
            ]
        )


def _chosen(rows: FeatureTable) -> list[str]:
    departures = [
        name
        for name in rows.names
        if name.startswith(("pace_", "crowd_", "history_", EVENT)) and name not in _NOT_DEPARTURES
    ]
    return [name for name in (*departures, *_WEATHER) if not np.isnan(rows[name]).all()]


def _per_site(features: list[str]) -> Ints:
    return np.flatnonzero([name.startswith(_PER_SITE) for name in features])


def _design(rows: FeatureTable, features: list[str], limits: Floats) -> Floats:
    """(feature + intercept, row). A missing departure is no departure."""
    design = np.ones((len(features) + 1, len(rows)), np.float32)
    np.clip(nanstats.zero_filled(rows.stack(features)), *limits[:, :, None], out=design[:-1])
    return design


def _lead(rows: FeatureTable) -> Ints:
    return np.minimum(np.ceil(rows["lead_minutes"] / 60), _LEADS - 1).astype(np.int64)


def _situation(rows: FeatureTable) -> Ints:
    missed, lead = rows["pace_hours_missed"], _lead(rows)
    pos = np.select([missed == 0, missed <= _LATE_HOURS], [lead, _LATE], _LATE + 1 + lead)
    return np.asarray(2 * pos + ~np.isnan(rows["crowd_area"]))


def _is_fresh(situation: Ints) -> Bools:
    return situation // 2 <= _LATE
