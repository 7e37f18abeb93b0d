"""How recent forecasts fared against arrived actuals, and ranges corrected by that."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from meshcast.arrays import Floats, Ints
from meshcast.features.core import nanstats
from meshcast.features.core.grid import CachedGrid, Grid
from meshcast.features.core.requests import HOURS_AHEAD, ForecastRequests
from meshcast.features.panel.panel import Panel
from meshcast.models.common.quantiles import RANGE_QUANTILES
from meshcast.workspace.results import ResultStore

WINDOW_HOURS = 14 * 24
SCORE_HOURS = 7 * 24
PRIOR_HOURS = 24  # the model's own range counts for as much as this many hours of record
STRETCH_LIMITS = (0.5, 3.0)
_FORECAST, _BELOW, _ABOVE, _USUAL = range(4)


class LiveScore(NamedTuple):
    """Sums over the scored hours, so that the scores of several engines add up."""

    sales: float = 0
    error: float = 0
    usual_error: float = 0
    hours: float = 0
    covered: float = 0


class IntervalCalibrator:
    """Keeps the forecasts issued on the hour. Leads 0, 60 and 120 stand for those above them.

    Each site's record is its own, so ranges do not depend on how sites are split among workers.
    """

    def __init__(self, panel: Panel, span_hours: int) -> None:
        self._panel = panel
        sites = len(panel.places.sites)
        self._hours = WINDOW_HOURS + 48 + panel.sales.delay_minutes // 60
        self._by_lead = [Grid(self._hours + span_hours, 4, sites) for _ in range(HOURS_AHEAD)]
        self._covered = Grid(self._hours + span_hours, 2, sites)
        self._stretches = CachedGrid(self._stretch, span_hours // 24 + 3, HOURS_AHEAD, 2, sites)

    @property
    def grids(self) -> dict[str, Grid]:
        """All that the record consists of."""
        return {"covered": self._covered} | {
            f"lead{n}": grid for n, grid in enumerate(self._by_lead)
        }

    def note(
        self,
        requests: ForecastRequests,
        forecast: Floats,
        lower: Floats,
        upper: Floats,
        usual: Floats,
    ) -> None:
        """Each (moment, site), with ranges before calibration; missing where a site is closed."""
        entries = np.stack([forecast, forecast - lower, upper - forecast, usual], axis=1)
        for lead, grid in enumerate(self._by_lead):
            if (chosen := requests.lead_minutes == lead * 60).any():
                grid.put_rows(requests.target[chosen], entries[chosen])

    def note_published(self, requests: ForecastRequests, lower: Floats, upper: Floats) -> None:
        chosen = requests.lead_minutes == 0
        self._covered.put_rows(requests.target[chosen], np.stack([lower, upper], axis=1)[chosen])

    def stretches(self, requests: ForecastRequests) -> tuple[Floats, Floats]:
        """What to multiply a range's lower and upper part by, (moment, site). Renewed daily."""
        days = self._panel.sales.last_due(requests.issued) // 24
        by_lead = self._stretches.take(days)[np.arange(len(days)), requests.lead_minutes // 60]
        return by_lead[:, 0], by_lead[:, 1]

    def sales_changed(self, first_hour: int) -> None:
        self._stretches.forget_from(-(-first_hour // 24))

    def score(self, hour: int) -> LiveScore:
        hours = self._panel.sales.last_due(np.array([hour * 60])) - np.arange(SCORE_HOURS)
        actual, entries = self._panel.sales.reported.take(hours), self._by_lead[0].take(hours)
        scored = ~np.isnan(actual + entries[:, _FORECAST])
        error, usual_error = (
            float(np.abs(entries[:, part] - actual)[scored].sum(dtype=float))
            for part in (_FORECAST, _USUAL)
        )
        lower, upper = self._covered.take(hours).swapaxes(0, 1)
        covered = int(((lower <= actual) & (actual <= upper) & scored).sum())
        sales = float(actual[scored].sum(dtype=float))
        return LiveScore(sales, error, usual_error, int(scored.sum()), covered)

    def restore(self, served: ResultStore, hour: int) -> None:
        """Take up the record of the forecasts that were published up to an hour."""
        clock, sites = self._panel.clock, self._panel.places.sites.index
        issues = clock.timestamps(np.arange(hour - self._hours, hour + 1) * 60)
        names = ["forecast", "raw_lower", "raw_upper", "usual", "lower", "upper"]
        for published in served.numbers(issues, names):
            issued = clock.minute(published["issued"].iloc[0])
            requests, rows = (
                ForecastRequests.at_tick(issued),
                published[published["site"].isin(sites)],
            )
            place = (
                clock.minutes(rows["time"]) // 60 - issued // 60,
                sites.get_indexer(pd.Index(rows["site"])),
            )
            values = np.full((len(names), len(requests), len(sites)), nanstats.MISSING)
            values[:, *place] = rows[names].to_numpy(np.float32).T
            self.note(requests, *values[:4])
            self.note_published(requests, *values[4:])

    def _stretch(self, days: Ints) -> Floats:
        """Conformal: the multiple of each side that would have left out a tenth of the actuals."""
        hours = 24 * days - np.arange(WINDOW_HOURS)[:, None]
        actual = self._panel.sales.reported.take(hours)
        by_lead = []
        for grid in self._by_lead:
            entries = grid.take(hours)
            miss = np.where(
                entries[:, :, _USUAL] > 0, actual - entries[:, :, _FORECAST], nanstats.MISSING
            )
            scores = np.stack([-miss / entries[:, :, _BELOW], miss / entries[:, :, _ABOVE]], axis=2)
            seen = nanstats.count(scores)
            found = np.clip(nanstats.quantile(scores, RANGE_QUANTILES[1]), *STRETCH_LIMITS)
            by_lead.append(
                (nanstats.zero_filled(found) * seen + PRIOR_HOURS) / (seen + PRIOR_HOURS)
            )
        return np.stack(by_lead, axis=1)
