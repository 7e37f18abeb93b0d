"""Adds to a tick's forecasts what the pages and channels need: crowds, actuals and alerts."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from meshcast.alerts.alert import Alert, alert_table
from meshcast.alerts.rules.evaluator import AlertEvaluator
from meshcast.features.crowd_state import AreaPools, Crowd, CrowdState
from meshcast.features.panel.panel import Panel
from meshcast.geo.area import Area
from meshcast.models.crowd.model import FORMULA
from meshcast.workspace.tick import Tick

_ACTUALS_HOURS = 48  # how far back a corrected total is published again


class TickOutputs:
    """Completes each tick of one engine. It remembers open alerts and the actuals published."""

    def __init__(self, panel: Panel, area: Area) -> None:
        self._panel = panel
        self._area = area
        self._pools = AreaPools(area)
        own_sites = area.neighbourhoods.sites[area.own_sites]
        self.evaluator = AlertEvaluator(panel.settings, own_sites, area.zones)
        self.crowd_model = FORMULA
        self._last_published_hour = -1
        self._corrected_hours: set[int] = set()
        self._is_all_corrected = False

    def sales_changed(self, hours: Iterable[int]) -> None:
        """Note new POS, so that the next tick publishes corrected actuals again."""
        self._corrected_hours.update(hour for hour in hours if hour <= self._last_published_hour)

    def all_sales_changed(self) -> None:
        """Have the next tick publish every recent actual, and withdraw those that are gone."""
        self._is_all_corrected = True

    def tick(self, now: int, forecasts: pd.DataFrame, target: str) -> Tick:
        """The whole tick at `now`, in minutes on the workspace's `Clock`."""
        area = self._area
        sales = self._panel.sales
        issued = np.array([now])
        crowds = CrowdState(self._panel, self._pools, issued)
        site = area.neighbourhoods.sites.index.get_indexer(pd.Index(forecasts["site"]))
        forecasts = forecasts.assign(
            extra_people=crowds.extra_people_near_sites()[0, site].astype(float)
        )
        alerts: list[Alert] = []
        if len(forecasts):
            is_open = ~sales.closed(issued // 60, sales.last_due(issued))[0, area.own_sites]
            alerts += self.evaluator.site_alerts(now, forecasts, is_open, target)
        zones = self.crowd_model.zones(crowds)
        alerts += self.evaluator.zone_alerts(now, zones)
        cells = self.crowd_model.cells(crowds)
        has_people = ~(np.isnan(cells.people[0]) & np.isnan(cells.usual[0]))
        published_cells = np.flatnonzero(area.cells["own"].to_numpy() & has_people)
        return Tick(
            self._panel.clock.timestamp(now),
            target,
            forecasts,
            self._new_actuals(int(sales.last_due(issued)[0])),
            _crowd_table("cell", area.cells.index, cells).take(published_cells),
            _crowd_table("zone", area.zones.index, zones),
            alert_table(alerts),
        )

    def _new_actuals(self, last_hour: int) -> pd.DataFrame:
        """The site, time and amount of each hourly total that is new or has been corrected.

        In a corrected hour, a site without a total has a missing amount, which withdraws it.
        """
        recent = range(last_hour - _ACTUALS_HOURS + 1, last_hour + 1)
        if self._is_all_corrected:
            self._corrected_hours = set(recent)
        unpublished = [
            hour
            for hour in recent
            if hour > self._last_published_hour or hour in self._corrected_hours
        ]
        hours = np.array(unpublished, np.int64)
        is_corrected = np.isin(hours, list(self._corrected_hours))[:, None]
        self._last_published_hour = last_hour
        self._corrected_hours = set()
        self._is_all_corrected = False
        amounts = self._panel.sales.reported.take(hours)
        hour, site = np.nonzero((~np.isnan(amounts) | is_corrected) & self._area.own_sites)
        rows = {
            "site": self._area.neighbourhoods.sites.index.take(site),
            "time": self._panel.clock.timestamps(hours[hour] * 60),
            "amount": amounts[hour, site].astype(float),
        }
        return pd.DataFrame(rows)


def _crowd_table(key: str, ids: pd.Index, crowd: Crowd) -> pd.DataFrame:
    """A row for each place, with its id under `key` and a column for each field of `Crowd`."""
    return pd.DataFrame({key: ids, **{name: values[0] for name, values in vars(crowd).items()}})
