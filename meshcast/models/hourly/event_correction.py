"""Adds the effects of events to the ensemble's estimates.

The ensemble knows nothing of events, but it does follow the crowd and the pace that they cause. So
an effect is not simply added: how much of it the ensemble misses at each lead is fitted.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray
from scipy.special import ndtr, ndtri

from meshcast.arrays import Floats, Ints
from meshcast.clock import Clock
from meshcast.features.core import nanstats
from meshcast.features.core.feature_table import FeatureTable
from meshcast.features.panel.panel import Panel
from meshcast.models.common import huber
from meshcast.models.common.quantiles import RANGE_QUANTILES
from meshcast.models.events.responses import NO_EVENT, AppliedResponses, Responses
from meshcast.models.events.sites import SiteResponses
from meshcast.models.hourly.recipes.base import Ensemble, Estimates
from meshcast.workspace.results import CAUSES

TABLE = "event_correction"  # its key in `Ensemble.tables`
# There are three terms: the effect on the target hour, on the last hour that the pace has seen, and
# on the past weeks behind the usual level. Each is reported under one of these causes.
_TERM_CAUSES = [CAUSES.index(cause) for cause in ("calendar", "pace", "history")]
_PRIOR = np.array([0.8, 0.0, 0.0])  # their coefficients without any rows to fit
_PRIOR_ROWS = 20
_SHRINKAGE = np.array([0.0, 1.0, 1.0])  # 1 about halves a coefficient; in full, those two overfit
_USUAL_WEEKS = 8
_LEADS = 3  # with 0, 1, and more whole hours between the last known hour and the target
_MOST_ROWS = 200_000  # of the training table, which is plenty for a dozen numbers
_HUBER_THRESHOLD = 0.3  # in typical errors; low, since forecasts are judged by absolute error
_HUBER_ITERATIONS = 6
_SPREADS = np.arange(16) / 10  # to choose from; see `EventCorrection.spread`
_RANGE_SIGMAS = float(ndtri(RANGE_QUANTILES[1]))  # a range's half-width, if errors are normal
_NAMED_SHARE = 0.05  # an event is named once its effect is this share of the hour


class Corrected(NamedTuple):
    """Estimates with events, and the part of each row's "calendar" cause that is theirs."""

    estimates: Estimates
    effect: Floats  # (row,), in units of sales
    name: ExtensionArray  # (row,): of the main event; empty where the effect is slight


@dataclass(frozen=True)
class EventCorrection:
    """The responses, and how they enter an hourly forecast."""

    responses: Responses
    coefficients: Floats  # (lead, term)
    spread: float  # the range's half-width that an effect adds, over that effect

    @classmethod
    def fit(
        cls, ensemble: Ensemble, table: FeatureTable, learnt: SiteResponses, clock: Clock
    ) -> Self:
        """Fit on what the ensemble misses in its training `table`."""
        effects = AppliedResponses(learnt.responses, learnt.sites, learnt.schedule, clock)
        draws = np.random.default_rng(0).random(len(table))
        table = table.where(np.asarray(draws < _MOST_ROWS / len(table)))
        terms, _ = _terms(table, effects)
        is_affected = np.asarray(terms.any(axis=0))
        coefficients = np.tile(_PRIOR, (_LEADS, 1))
        if not is_affected.any():
            return cls(learnt.responses, coefficients, 1.0)
        table = table.where(is_affected)
        terms = terms[:, is_affected]
        estimates = ensemble.estimate(table)
        misses = table["actual"] - estimates.forecast
        for lead in np.unique(leads := _leads(table)):
            coefficients[lead] = _fit_terms(terms[:, leads == lead].T, misses[leads == lead])
        coefficients[:, 0] = coefficients[:, 0].clip(0, 1)  # at most, it misses all of an effect
        candidates = [cls(learnt.responses, coefficients.round(3), float(s)) for s in _SPREADS]
        return min(
            candidates, key=lambda one: _range_loss(one._shifted(table, estimates, terms)[0], table)
        )

    def apply(
        self, table: FeatureTable, estimates: Estimates, effects: AppliedResponses
    ) -> Corrected:
        """`effects` are those of `responses` at the table's sites."""
        terms, version = _terms(table, effects)
        shifted, effect = self._shifted(table, estimates, terms)
        hour = np.maximum(shifted.forecast, table["usual"]) + table["offset"]
        is_named = (np.abs(effect) >= _NAMED_SHARE * hour) & (table["closed"] == 0)
        return Corrected(shifted, effect, effects.names(np.where(is_named, version, NO_EVENT)))

    def to_json(self) -> dict[str, Any]:
        return {
            "responses": self.responses.to_json(),
            "coefficients": self.coefficients.tolist(),
            "spread": self.spread,
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        responses = Responses.from_json(stored["responses"])
        return cls(responses, np.array(stored["coefficients"]), stored["spread"])

    def _shifted(
        self, table: FeatureTable, estimates: Estimates, terms: Floats
    ) -> tuple[Estimates, Floats]:
        """The estimates with events, and the first term's part. Other rows keep every bit."""
        parts = (self.coefficients[_leads(table)].T * terms).astype(np.float32)
        wanted = nanstats.total(parts)
        shift = np.maximum(wanted, -estimates.forecast)
        parts *= np.divide(shift, wanted, out=np.ones_like(shift), where=shift != wanted)
        causes = estimates.causes.copy()
        causes[_TERM_CAUSES] += parts
        added = np.float32(self.spread) * np.abs(parts[0])
        below = np.maximum(estimates.forecast - estimates.lower, 0)
        above = np.maximum(estimates.upper - estimates.forecast, 0)
        # The chance of a surge moves as that of a normal error with the range's width would.
        std = np.maximum((below + above) / 2, table["offset"] / 20) / _RANGE_SIGMAS
        margin = ndtri(np.clip(estimates.surge_probability, 1e-4, 1 - 1e-4)) * std + shift
        surge = ndtr(margin / np.hypot(std, added / _RANGE_SIGMAS)).astype(np.float32)
        shifted = replace(
            estimates,
            s1a=np.maximum(estimates.s1a + shift, 0),
            s1b=np.maximum(estimates.s1b + shift, 0),
            forecast=estimates.forecast + shift,
            lower=estimates.lower + shift - (np.hypot(below, added) - below),
            upper=estimates.upper + shift + (np.hypot(above, added) - above),
            surge_probability=np.where(parts.any(axis=0), surge, estimates.surge_probability),
            causes=causes,
        )
        return shifted, parts[0]


class EventCorrector:
    """A model's correction on a panel, whose events may change at any time."""

    def __init__(self, ensemble: Ensemble | None, panel: Panel) -> None:
        stored = ensemble.tables.get(TABLE) if ensemble else None
        self._correction = EventCorrection.from_json(stored) if stored else None
        self._panel = panel
        self._effects: AppliedResponses | None = None

    def correct(self, table: FeatureTable, estimates: Estimates) -> Corrected:
        """A model that has learnt no response leaves the estimates as they are."""
        panel = self._panel
        if self._correction is None or not len(table):
            nothing = np.zeros(len(table), np.float32)
            return Corrected(estimates, nothing, pd.array([""], "str").repeat(len(table)))
        if self._effects is None or self._effects.schedule is not panel.events:
            responses = self._correction.responses
            self._effects = AppliedResponses(
                responses, panel.places.sites, panel.events, panel.clock
            )
        return self._correction.apply(table, estimates, self._effects)


def _leads(table: FeatureTable) -> Ints:
    return np.clip(table["pos_lead_hours"], 0, _LEADS - 1).astype(np.int64)


def _terms(table: FeatureTable, effects: AppliedResponses) -> tuple[Floats, Ints]:
    """The terms in units of sales, (term, row), and the main event of each target hour, (row,)."""
    issued = table.issued
    site = table.site
    now = effects.at(issued, table.target, site)
    last_known = table.target - 1 - table["pos_lead_hours"].astype(np.int64)
    has_pace = (table["silent_pos"] == 0) & (table["sold_today"] > 0)
    weeks = effects.clock.days_before(table.target, 7 * np.arange(1, _USUAL_WEEKS + 1))
    terms = [
        now.amount,
        effects.at(issued, last_known, site).amount * has_pace,
        nanstats.mean(np.stack([effects.at(issued, hours, site).amount for hours in weeks])),
    ]
    return np.stack(terms) * nanstats.zero_filled(table["level"]), now.version


def _fit_terms(terms: Floats, misses: Floats) -> Floats:
    """Robust coefficients, (term,), from `terms` (row, term) and `misses` (row,)."""
    terms = terms.astype(float)
    equal = np.ones(len(misses))
    coefficients = _PRIOR
    for _ in range(_HUBER_ITERATIONS):
        errors = misses - terms @ coefficients
        weights = huber.reweight(
            errors, equal, _HUBER_THRESHOLD * huber.typical_error(errors, equal)
        )
        gram = (terms.T * weights) @ terms
        penalty = np.diag(gram) * _SHRINKAGE + np.trace(gram) * _PRIOR_ROWS / len(misses)
        moments = (terms.T * weights) @ misses + penalty * _PRIOR
        coefficients = np.linalg.solve(gram + np.diag(penalty), moments)
    return coefficients


def _range_loss(estimates: Estimates, table: FeatureTable) -> float:
    """The pinball loss of both ends of the range."""
    errors = table["actual"] - np.stack([estimates.lower, estimates.upper])
    quantiles = np.array(RANGE_QUANTILES)[:, None]
    return float(np.maximum(quantiles * errors, (quantiles - 1) * errors).sum())
