"""The map's side panel: each zone's crowd, and the recent alerts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from meshcast.alerts import wording
from meshcast.alerts.alert import Alert, alert_from_json
from meshcast.clock import HOUR
from meshcast.i18n import Locale
from meshcast.web.charts.axes import Axis
from meshcast.web.charts.chart import Chart
from meshcast.web.charts.series import ChartSeries
from meshcast.web.rendering import render
from meshcast.workspace.directory import WorkspaceDir

HISTORY_SPAN = 6 * HOUR  # of the map's slider, and of each zone's trend
_CALM_SHARE = 0.15  # a crowd within this share above its usual has died down
_SHOWN_ALERTS = 8
_MOST_READ_ALERTS = 300


@dataclass(frozen=True)
class ZonePanel:
    """The panel at one time."""

    html: str
    alarmed: list[str]  # the zones that have an open alert and are still crowded


def zone_panel(
    workspace: WorkspaceDir, capacities: pd.Series, shown: pd.Timestamp, locale: Locale
) -> ZonePanel:
    """The panel as it stood at `shown`. `capacities` has every zone's, by its name."""
    # An alert may have been raised well before the time shown, and still be open.
    stored = workspace.results.alerts(shown - 2 * HISTORY_SPAN, _MOST_READ_ALERTS)
    alerts = [alert for alert in map(alert_from_json, stored) if alert.issued <= shown]
    history = workspace.results.zones(shown - HISTORY_SPAN, shown)
    states = _states(alerts, history[history["issued"] == shown])
    alarmed = [name for name, state in states.items() if state not in ("clear", "easing")]
    zones = [
        (name, capacity, history[history["zone"] == name]) for name, capacity in capacities.items()
    ]
    html = render(
        "zones.html",
        locale,
        zones=sorted(zones, key=lambda zone: zone[0] not in alarmed),
        shown=shown,
        states=states,
        alerts=alerts[:_SHOWN_ALERTS],
        wording=wording,
        trend_chart=_trend_chart,
    )
    return ZonePanel(html, alarmed)


def _states(alerts: list[Alert], now: pd.DataFrame) -> dict[str, str]:
    """By zone, the kind of its newest alert, or "easing" if an open rise has died down."""
    states: dict[str, str] = {alert.zone: alert.kind for alert in reversed(alerts) if alert.zone}
    calm = now.loc[now["people"] <= now["usual"] * (1 + _CALM_SHARE), "zone"]
    return states | {zone: "easing" for zone in calm if states.get(zone) in ("rise", "update")}


def _trend_chart(history: pd.DataFrame) -> Chart:
    """One zone's people and its usual, then the forecast and range an hour after the last row."""
    now = history.iloc[-1]
    hours_from_now = [*((history["issued"] - now["issued"]) / HOUR), 1]
    ahead = np.full(len(hours_from_now), np.nan)
    ahead[-2:] = now["people"], now["forecast"]
    lower = ahead.copy()
    upper = ahead.copy()
    lower[-1] = now["lower"]
    upper[-1] = now["upper"]
    # map.css gives the colour, which changes when the zone is alarmed.
    series = [
        ChartSeries("usual", [*history["usual"], np.nan], "#6b7886", "thin", bridge_gaps=True),
        ChartSeries("people", [*history["people"], np.nan], "currentColor", bridge_gaps=True),
        ChartSeries("range", upper, "currentColor", "band", lower=lower),
        ChartSeries("forecast", ahead, "currentColor", "dotted"),
    ]
    highest = np.nanmax([*history["usual"], *history["people"], now["forecast"], now["upper"], 1])
    return Chart(series, [], Axis(-HISTORY_SPAN / HOUR, 1), Axis(0, highest), x=hours_from_now)
