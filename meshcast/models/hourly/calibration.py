"""Conformal calibration of forecast ranges, and live scores, from recent forecasts and actuals.

Once a day, each side of a site's range gets a scale factor: the multiple of its width that would
have left a tenth of the last two weeks' actuals outside on that side.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from meshcast.arrays import Floats, Ints, ceil_div
from meshcast.features.core import nanstats
from meshcast.features.core.grid import CachedGrid, Grid
from meshcast.features.core.requests import HOURS_AHEAD, ForecastRequests
from meshcast.features.panel.panel import Panel
from meshcast.models.common.quantiles import RANGE_QUANTILES
from meshcast.workspace.results import ResultStore

WINDOW_HOURS = 14 * 24  # of forecasts, from which the scale factors are computed
SCORE_HOURS = 7 * 24  # of forecasts, over which the live score is summed
PRIOR_HOURS = 24  # a factor is shrunk toward 1, which has the weight of this many observed hours
SCALE_FACTOR_LIMITS = (0.5, 3.0)  # so that a few odd days cannot collapse or blow up a range
# The fields of a recorded forecast. _BELOW and _ABOVE are the widths of its uncalibrated range.
_FORECAST, _BELOW, _ABOVE, _USUAL = range(4)


class LiveScore(NamedTuple):
    """Sums over the scored site-hours, so that the scores of several engines add up."""

    sales: float = 0
    error: float = 0  # absolute, of the forecasts at lead 0
    usual_error: float = 0  # absolute, of the usual level
    hours: float = 0
    covered: float = 0  # the hours whose actual fell within the published range


class IntervalCalibrator:
    """Records the forecasts issued on the hour, and derives scale factors and scores from them.

    Those forecasts have leads of 0, 60 and 120 minutes. Any other lead uses the factors of the next
    shorter one. Each site is calibrated alone, so ranges do not depend on how sites are split among
    workers.
    """

    def __init__(self, panel: Panel, span_hours: int) -> None:
        self._panel = panel
        site_count = len(panel.places.sites)
        # The window ends at the start of the day of the latest POS that is due, so it lags.
        self._kept_hours = WINDOW_HOURS + 48 + panel.sales.delay_minutes // 60
        slots = self._kept_hours + span_hours
        self._by_lead = [Grid(slots, 4, site_count) for _ in range(HOURS_AHEAD)]
        self._published = Grid(slots, 2, site_count)  # lower and upper at lead 0
        self._factors = CachedGrid(
            self._compute_factors, span_hours // 24 + 3, HOURS_AHEAD, 2, site_count
        )
        self._scores: dict[int, LiveScore] = {}  # the last one by its hour, until an input changes
        panel.sales.on_change.append(self._sales_changed)

    @property
    def grids(self) -> dict[str, Grid]:
        """The calibrator's whole state, under the names that it is stored with."""
        by_lead = {f"lead{lead}": grid for lead, grid in enumerate(self._by_lead)}
        return {"covered": self._published} | by_lead

    def record_forecasts(
        self,
        requests: ForecastRequests,
        forecast: Floats,
        lower: Floats,
        upper: Floats,
        usual: Floats,
    ) -> None:
        """Record forecasts and their uncalibrated ranges: (request, site), NaN where closed."""
        entries = np.stack([forecast, forecast - lower, upper - forecast, usual], axis=1)
        for lead, grid in enumerate(self._by_lead):
            chosen = requests.lead_minutes == lead * 60
            if chosen.any():
                grid.put_rows(requests.target[chosen], entries[chosen])
                self._scores = {}

    def record_published(self, requests: ForecastRequests, lower: Floats, upper: Floats) -> None:
        """Record calibrated ranges, (request, site), to score their coverage."""
        chosen = requests.lead_minutes == 0
        self._published.put_rows(requests.target[chosen], np.stack([lower, upper], axis=1)[chosen])
        if chosen.any():
            self._scores = {}

    def scale_factors(self, requests: ForecastRequests) -> tuple[Floats, Floats]:
        """The factors for a range's width below and above the forecast, each (request, site)."""
        days = self._panel.sales.last_due(requests.issued) // 24
        factors = self._factors.take(days)[np.arange(len(days)), requests.lead_minutes // 60]
        return factors[:, 0], factors[:, 1]

    def _sales_changed(self, first_hour: int) -> None:
        """Drop the score, and the cached factors that depend on the sales from an hour on."""
        self._scores = {}
        self._factors.forget_from(ceil_div(first_hour, 24))

    def score(self, hour: int) -> LiveScore:
        """The score of the lead-0 forecasts, over the last week whose POS is due by an hour."""
        if hour not in self._scores:
            self._scores = {hour: self._compute_score(hour)}
        return self._scores[hour]

    def _compute_score(self, hour: int) -> LiveScore:
        hours = self._panel.sales.last_due(np.array([hour * 60])) - np.arange(SCORE_HOURS)
        actual = self._panel.sales.actual(hours, now=hours[0])
        entries = self._by_lead[0].take(hours)
        lower, upper = self._published.take(hours).swapaxes(0, 1)
        scored = ~np.isnan(actual + entries[:, _FORECAST])

        def total(values: Floats) -> float:
            return float(values[scored].sum(dtype=float))

        return LiveScore(
            sales=total(actual),
            error=total(np.abs(entries[:, _FORECAST] - actual)),
            usual_error=total(np.abs(entries[:, _USUAL] - actual)),
            hours=int(scored.sum()),
            covered=int(((lower <= actual) & (actual <= upper) & scored).sum()),
        )

    def restore(self, results: ResultStore, hour: int) -> None:
        """Rebuild the state from the forecasts that were published up to an hour."""
        clock = self._panel.clock
        sites = self._panel.places.sites.index
        issue_times = clock.timestamps(np.arange(hour - self._kept_hours, hour + 1) * 60)
        names = ["forecast", "raw_lower", "raw_upper", "usual", "lower", "upper"]
        for published in results.numbers(issue_times, names):
            issued = clock.minute(published["issued"].iloc[0])
            requests = ForecastRequests.at_tick(issued)
            rows = published[published["site"].isin(sites)]
            request = clock.minutes(rows["time"]) // 60 - issued // 60
            site = sites.get_indexer(pd.Index(rows["site"]))
            values = np.full((len(names), len(requests), len(sites)), nanstats.MISSING)
            values[:, request, site] = rows[names].to_numpy(np.float32).T
            self.record_forecasts(requests, *values[:4])
            self.record_published(requests, *values[4:])

    def _compute_factors(self, days: Ints) -> Floats:
        """(day, lead, side, site), each from the window that ends as its day begins."""
        hours = 24 * days - np.arange(WINDOW_HOURS)[:, None]
        actual = self._panel.sales.actual(hours, now=hours[0])
        by_lead = []
        for grid in self._by_lead:
            entries = grid.take(hours)  # (hour, day, field, site)
            usually_sells = entries[:, :, _USUAL] > 0
            errors = np.where(usually_sells, actual - entries[:, :, _FORECAST], nanstats.MISSING)
            # The conformity scores: each error as a multiple of either side's width.
            scores = np.stack(
                [-errors / entries[:, :, _BELOW], errors / entries[:, :, _ABOVE]], axis=2
            )
            count = nanstats.count(scores)
            factors = np.clip(nanstats.quantile(scores, RANGE_QUANTILES[1]), *SCALE_FACTOR_LIMITS)
            shrunk = (nanstats.zero_filled(factors) * count + PRIOR_HOURS) / (count + PRIOR_HOURS)
            by_lead.append(shrunk)
        return np.stack(by_lead, axis=1)
