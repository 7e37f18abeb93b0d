"""The linear start of the live regressors.

Most of next hour's departure is a weighted sum of the departures seen so far. Trees need thousands
of steps to imitate a sum, and cannot extend it to a larger surge than they have met. So a robust
ridge regression goes first, and the trees learn what it leaves.

The best coefficients depend on what is known, so there is a set for each situation. A situation is
numbered 2 × its POS state, plus 1 if the crowd is known. The POS states are:

    0-3  POS is up to date, with that many hours between its last hour and the target
    4    POS is some hours late
    5-8  there is no recent POS, at each of the same leads
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints
from meshcast.features.core import nanstats
from meshcast.features.core.feature_table import FeatureTable
from meshcast.features.hourly.events import EVENT_PREFIX
from meshcast.models.common import huber, ridge
from meshcast.models.common.json_arrays import from_json, to_json
from meshcast.models.common.trees import cause_of
from meshcast.workspace.results import CAUSES

FOLDS = 5  # consecutive blocks of the period, for out-of-fold predictions
# The ridge penalty is (this / days of data)² of each feature's own sum of squares. Weather and
# holidays move all sites at once, so the sample size is the number of days, not of rows.
RIDGE_DAYS = 10
_MIN_RIDGE_SHARE = 1e-3
# A shop or two give few rows however long their history, and much of each row is chance. So this
# many rows, over the rows there are, are added to the penalty and to the pooling of leads.
SMALL_SAMPLE_ROWS = 2000
SHRINK_ROWS = 300  # with this many rows, a site's own corrections are shrunk by half
POOLING_HOURS = 10  # each lead's fit also gets the rows of all leads, weighted as this many hours
# Rows with late POS are few, so their fit also gets those of the longest lead at this weight.
_LATE_POOLING = 0.05
_HUBER_ITERATIONS = 2
# Inputs are clipped to a multiple of a high quantile of their size, measured on a sample, so that
# one faulty reading cannot cause an extreme forecast.
_CLIP_QUANTILE = 0.9995
_CLIP_MULTIPLE = 1.5
_CLIP_SAMPLE_ROWS = 20_000

_LEADS = 4  # whole hours between the newest POS that can be known and the target, from 0
_LATE = _LEADS  # the POS state of late POS
_NO_POS = _LATE + 1  # the first POS state without POS
_MAX_LATE_HOURS = 8  # POS that is later than this counts as absent

# Features of the departure families that are sizes or counts, and so do not belong in the sum.
_NOT_DEPARTURES = (
    "pace_hours_missed",
    "pace_running_share",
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
# Prefixes of the features for which each site has its own correction.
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
    EVENT_PREFIX,
)


@dataclass(frozen=True)
class Linear:
    """Coefficients shared by all sites for each situation, and each site's corrections to them."""

    features: list[str]
    limits: Floats  # (2, feature): inputs are clipped to these
    shared: Floats  # (situation, feature + intercept)
    sites: pd.Index
    corrections: Floats  # (2, site, per-site feature): without POS, then with it

    @classmethod
    def fit(
        cls, table: FeatureTable, labels: Floats, weights: Floats
    ) -> tuple["Linear", Floats, Floats]:
        """The model, and its predictions in sample and out of fold, each (row,)."""
        features = _linear_features(table)
        limits = _clip_limits(table, features)
        design = np.ascontiguousarray(_design(table, features, limits).T)
        fitter = _Fitter(table, features, design, labels, weights)
        shared = fitter.fit_shared()
        per_site = fitter.fit_per_site(shared.coefficients)
        model = cls(features, limits, shared.coefficients, table.sites, per_site.coefficients)
        return model, shared.in_sample + per_site.in_sample, shared.held_out + per_site.held_out

    def by_cause(self, table: FeatureTable) -> Floats:
        """Contributions to the prediction, (cause, row). The intercept counts as history."""
        situation = _situation(table)
        coefficients = np.ascontiguousarray(self.shared.T).take(situation, axis=1)
        # A site that training never saw is numbered -1, which selects the appended zeros.
        site = self.sites.get_indexer(table.sites)[table.site]
        corrections = np.concatenate([self.corrections, 0 * self.corrections[:, :1]], axis=1)
        has_pos = _has_pos(situation).astype(int)
        coefficients[_per_site_columns(self.features)] += corrections[has_pos, site].T
        parts = _design(table, self.features, self.limits)
        parts *= coefficients
        causes = np.array([*map(cause_of, self.features), CAUSES.index("history")])
        sums = np.zeros((len(CAUSES), len(table)), np.float32)
        for cause in np.unique(causes):
            sums[cause] = nanstats.total(parts[causes == cause])
        return sums

    def mean_contributions(self, table: FeatureTable) -> dict[str, float]:
        """Each feature's mean absolute contribution under the shared coefficients."""
        parts = _design(table, self.features, self.limits) * self.shared[_situation(table)].T
        return dict(zip(self.features, np.abs(parts).mean(axis=1).tolist(), strict=False))

    def to_json(self) -> dict[str, Any]:
        return {
            "features": self.features,
            "sites": list(self.sites),
            "limits": to_json(self.limits),
            "shared": to_json(self.shared),
            "corrections": to_json(self.corrections),
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Linear":
        return cls(
            features=stored["features"],
            limits=from_json(stored["limits"]),
            shared=from_json(stored["shared"]),
            sites=pd.Index(stored["sites"], dtype="str"),
            corrections=from_json(stored["corrections"]),
        )


class _Fit(NamedTuple):
    coefficients: Floats
    in_sample: Floats  # predictions, (row,)
    held_out: Floats  # predictions by a fit without the row's fold, (row,)


class _Fitter:
    """Fits the shared coefficients, then each site's corrections, on a (row, feature) design.

    The coefficients for a missing feed come from all rows, with that feed's columns left out.
    """

    def __init__(
        self,
        table: FeatureTable,
        features: list[str],
        design: Floats,
        labels: Floats,
        weights: Floats,
    ) -> None:
        self._design = design
        self._labels = labels
        self._per_site_columns = _per_site_columns(features)
        self._is_pace = _columns_starting("pace_", features)
        self._is_crowd = _columns_starting("crowd_", features)
        self._site = table.site
        self._site_count = len(table.sites)
        self._situation = _situation(table)
        self._lead = _lead(table)

        hours = table.target
        self._fold = (hours - hours.min()) * FOLDS // (np.ptp(hours) + 1)
        small_sample = SMALL_SAMPLE_ROWS / len(table)
        self._pooling = min(1, POOLING_HOURS / len(np.unique(hours)) + small_sample)
        days = len(np.unique(hours // 24))
        self._ridge_share = max(_MIN_RIDGE_SHARE, (RIDGE_DAYS / days) ** 2) + small_sample
        self._weights = self._huber_weights(weights)

    def fit_shared(self) -> _Fit:
        sums = self._shared_sums(self._weights)
        total = sums.sum(axis=0)
        coefficients = self._solve_situations(total)
        by_fold = np.concatenate([self._solve_situations(total - fold) for fold in sums])
        fold_and_situation = self._fold * len(coefficients) + self._situation
        return _Fit(
            coefficients,
            ridge.predict(self._design, coefficients, self._situation),
            ridge.predict(self._design, by_fold, fold_and_situation),
        )

    def fit_per_site(self, shared: Floats) -> _Fit:
        """Fit the residuals of the shared coefficients, once without POS and once with it."""
        # A mean weight of 1 at each site shrinks large and small sites alike.
        mean_weights = np.bincount(self._site, self._weights) / np.maximum(
            1, np.bincount(self._site)
        )
        weights = self._weights / mean_weights[self._site]
        has_pos = _has_pos(self._situation)
        design = self._design[:, self._per_site_columns]

        # Every row can serve as one without POS, once its pace features are zeroed.
        crowd_known = self._situation % 2
        as_if_no_pos = 2 * (_NO_POS + self._lead) + crowd_known
        without_pos = self._fit_corrections(
            design * ~self._is_pace[self._per_site_columns],
            self._labels - ridge.predict(self._design, shared, as_if_no_pos),
            weights,
            weights.sum(),
        )
        with_pos = self._fit_corrections(
            design,
            self._labels - ridge.predict(self._design, shared, self._situation),
            np.where(has_pos, weights, 0),
            weights.sum(),
        )
        return _Fit(
            np.array([without_pos.coefficients, with_pos.coefficients]),
            np.where(has_pos, with_pos.in_sample, without_pos.in_sample),
            np.where(has_pos, with_pos.held_out, without_pos.held_out),
        )

    def _fit_corrections(
        self, design: Floats, residuals: Floats, weights: Floats, total_weight: float
    ) -> _Fit:
        """One ridge regression for each site. The coefficients are (site, per-site feature)."""
        groups = self._site * FOLDS + self._fold
        sums = ridge.sums_by_group(groups, self._site_count * FOLDS, design, residuals, weights)
        by_site = sums.reshape(self._site_count, FOLDS, *sums.shape[1:]).sum(axis=1)
        mean_squares = np.diag(by_site.sum(axis=0)) / total_weight
        penalties = SHRINK_ROWS * (mean_squares + 1e-6)  # positive even for a column of zeros
        coefficients = ridge.solve(by_site, penalties)
        by_fold = ridge.solve(by_site.repeat(FOLDS, axis=0) - sums, penalties)
        return _Fit(
            coefficients,
            ridge.predict(design, coefficients, self._site),
            ridge.predict(design, by_fold, groups),
        )

    def _huber_weights(self, weights: Floats) -> Floats:
        """Row weights that discount errors larger than the typical one."""
        robust = weights
        for _ in range(_HUBER_ITERATIONS):
            coefficients = self._solve_situations(self._shared_sums(robust).sum(axis=0))
            errors = self._labels - ridge.predict(self._design, coefficients, self._situation)
            robust = huber.reweight(errors, weights, huber.typical_error(errors, weights))
        return robust

    def _shared_sums(self, weights: Floats) -> Floats:
        """Ridge sums, (fold, lead, ...). The rows with late POS form one extra lead."""
        per_fold = _LEADS + 1
        is_late = self._situation // 2 == _LATE
        groups = self._fold * per_fold + np.where(is_late, _LATE, self._lead)
        sums = ridge.sums_by_group(groups, FOLDS * per_fold, self._design, self._labels, weights)
        return sums.reshape(FOLDS, per_fold, *sums.shape[1:])

    def _solve_situations(self, sums: Floats) -> Floats:
        """Coefficients, (situation, feature + intercept), from ridge sums by lead."""
        by_lead = sums[:_LEADS] + self._pooling * sums[:_LEADS].sum(axis=0)
        late = sums[_LATE] + _LATE_POOLING * by_lead[-1]
        all_columns = np.ones_like(self._is_pace)
        pos_states = [(state_sums, all_columns) for state_sums in (*by_lead, late)]
        pos_states += [(state_sums, ~self._is_pace) for state_sums in by_lead]
        return np.array(
            [
                ridge.solve_subset(state_sums, usable, self._ridge_share)
                for state_sums, columns in pos_states
                for usable in (columns & ~self._is_crowd, columns)
            ]
        )


def _linear_features(table: FeatureTable) -> list[str]:
    departures = [
        name
        for name in table.names
        if name.startswith(("pace_", "crowd_", "history_", EVENT_PREFIX))
        and name not in _NOT_DEPARTURES
    ]
    return [name for name in (*departures, *_WEATHER) if not np.isnan(table[name]).all()]


def _clip_limits(table: FeatureTable, features: list[str]) -> Floats:
    values = nanstats.zero_filled(table.stack(features))
    stride = max(1, len(table) // _CLIP_SAMPLE_ROWS)
    size = np.quantile(np.abs(values[:, ::stride]), _CLIP_QUANTILE, axis=1)
    return np.stack([-size, size]).astype(np.float32) * _CLIP_MULTIPLE


def _per_site_columns(features: list[str]) -> Ints:
    return np.flatnonzero([name.startswith(_PER_SITE) for name in features])


def _columns_starting(prefix: str, features: list[str]) -> Bools:
    """A mask over the design's columns, of which the last is the intercept."""
    return np.array([*(name.startswith(prefix) for name in features), False])


def _design(table: FeatureTable, features: list[str], limits: Floats) -> Floats:
    """(feature + intercept, row). A missing departure is taken as zero, which means "as usual"."""
    design = np.ones((len(features) + 1, len(table)), np.float32)
    np.clip(nanstats.zero_filled(table.stack(features)), *limits[:, :, None], out=design[:-1])
    return design


def _lead(table: FeatureTable) -> Ints:
    return np.minimum(table["pos_lead_hours"], _LEADS - 1).astype(np.int64)


def _situation(table: FeatureTable) -> Ints:
    """Each row's situation, numbered as the module's docstring says."""
    hours_missed = table["pace_hours_missed"]
    lead = _lead(table)
    pos_state = np.select(
        [hours_missed == 0, hours_missed <= _MAX_LATE_HOURS], [lead, _LATE], _NO_POS + lead
    )
    crowd_known = ~np.isnan(table["crowd_area"])
    return np.asarray(2 * pos_state + crowd_known)


def _has_pos(situation: Ints) -> Bools:
    return situation // 2 < _NO_POS
