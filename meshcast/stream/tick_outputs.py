"""The part of a tick that is for people: crowds, actuals and alerts."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from meshcast.alerts.alert import Alert, alert_table
from meshcast.alerts.rules.evaluator import AlertEvaluator
from meshcast.features.crowd_state import Crowd, CrowdState
from meshcast.features.panel.panel import Panel
from meshcast.geo.area import Area
from meshcast.workspace.tick import Tick

_ACTUALS_HOURS = 48  # how far back a corrected total is published again


class TickOutputs:
    def __init__(self, panel: Panel, area: Area) -> None:
        self._panel, self._area = panel, area
        self.watch = AlertEvaluator(panel.settings, area.places.sites[area.own_sites], area.zones)
        self._told_until = -1
        self._corrected: set[int] = set()

    def sales_changed(self, hours: Iterable[int]) -> None:
        self._corrected.update(hour for hour in hours if hour <= self._told_until)

    def tick(self, now: int, forecasts: pd.DataFrame, target: str) -> Tick:
        area, sales, issued = self._area, self._panel.sales, np.array([now])
        state = CrowdState(self._panel.population, area, issued)
        site = area.places.sites.index.get_indexer(pd.Index(forecasts["site"]))
        forecasts = forecasts.assign(
            extra_people=state.extra_people_near_sites()[0, site].astype(float)
        )
        alerts: list[Alert] = []
        if len(forecasts):
            is_open = ~sales.closed(issued // 60, sales.last_due(issued))[0, area.own_sites]
            alerts += self.watch.of_sites(now, forecasts, is_open, target)
        zones = state.zones()
        alerts += self.watch.of_zones(now, zones)
        cells = _table("cell", area.cells.index, state.cells())[area.cells["own"].to_numpy()]
        return Tick(
            self._panel.clock.timestamp(now),
            target,
            forecasts,
            self._actuals(int(sales.last_due(issued)[0])),
            cells.dropna(subset=["people", "usual"], how="all"),
            _table("zone", area.zones.index, zones),
            alert_table(alerts),
        )

    def _actuals(self, due: int) -> pd.DataFrame:
        recent = range(due - _ACTUALS_HOURS + 1, due + 1)
        hours = np.array(
            [h for h in recent if h > self._told_until or h in self._corrected], np.int64
        )
        self._told_until, self._corrected = due, set()
        amounts = self._panel.sales.reported.take(hours)
        hour, site = np.nonzero(~np.isnan(amounts) & self._area.own_sites)
        rows = {
            "site": self._area.places.sites.index.take(site),
            "time": self._panel.clock.timestamps(hours[hour] * 60),
            "amount": amounts[hour, site].astype(float),
        }
        return pd.DataFrame(rows)


def _table(key: str, ids: pd.Index, crowd: Crowd) -> pd.DataFrame:
    return pd.DataFrame({key: ids, **{name: values[0] for name, values in vars(crowd).items()}})
