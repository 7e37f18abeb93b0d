"""Turns each tick's forecasts and crowds into alerts. It does no I/O and reads no clock.

Times are in clock minutes (see `meshcast.clock`).
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from functools import lru_cache
from typing import Any

import msgspec
import numpy as np
import pandas as pd

from meshcast.alerts.advice import site_hour
from meshcast.alerts.alert import Alert, Kind, ZoneNow
from meshcast.alerts.planned import NOTHING_PLANNED, as_adjusted
from meshcast.alerts.rules.lulls import quiet_decisions
from meshcast.alerts.rules.mornings import MorningRule, site_day
from meshcast.alerts.rules.rises import RiseRule
from meshcast.alerts.rules.surges import Decision, SurgeRule, TickForecasts
from meshcast.alerts.rules.throttle import AlertThrottle, PlaceState
from meshcast.alerts.states import with_states
from meshcast.alerts.wording import alert_text
from meshcast.arrays import Bools, ceil_div
from meshcast.clock import Clock
from meshcast.features.core.requests import HOURS_AHEAD
from meshcast.features.crowd_state import ZoneForecast
from meshcast.i18n import LANGUAGES
from meshcast.workspace.settings import Settings

BRIEF_LEAD_MINUTES = 30  # a brief goes out at the first tick that is this close to its hour
_LIFETIME_MINUTES = 60  # of an alert that is not about a particular hour
_CACHED_TIMES = 16  # the alerts of a tick share a few times, and converting one is slow


class AlertEvaluator:
    """Applies the alert rules to fixed sets of sites and zones, tick after tick."""

    def __init__(self, settings: Settings, sites: pd.DataFrame, zones: pd.DataFrame) -> None:
        """`sites` is indexed by id. `zones` is indexed by name, and has a `capacity` column."""
        alerts = settings.alerts
        self._settings = settings
        self._clock = Clock(settings.timezone)
        self._timestamp = lru_cache(_CACHED_TIMES)(self._clock.timestamp)
        self._locales = [settings.locale(language) for language in LANGUAGES]
        self._sites = sites
        self._names = [
            name if isinstance(name, str) else str(site) for site, name in sites["name"].items()
        ]
        self._capacities = zones["capacity"].to_numpy(np.float32)
        self._site_throttle = AlertThrottle(sites.index, alerts, alerts.sites, alerts.quiet_hours)
        self._zone_throttle = AlertThrottle(zones.index, alerts, alerts.zones, quiet_hours="")
        self._surge_rule = SurgeRule(self._site_throttle)
        self._rise_rule = RiseRule(self._zone_throttle, self._capacities, alerts.capacity_share)
        self._wants_briefs = alerts.wanting("brief", sites.index)
        self._wants_quiet = alerts.wanting("quiet", sites.index)
        self._morning_sites = sites.index[alerts.wanting("morning", sites.index)]
        self.planned = NOTHING_PLANNED

    @property
    def planned(self) -> pd.DataFrame:
        """The table from `planned_hours` that advice follows. It may have other sites too."""
        return self._planned

    @planned.setter
    def planned(self, rows: pd.DataFrame) -> None:
        self._planned = rows
        briefed = rows if rows.empty else rows[rows["site"].isin(self._morning_sites)]
        self._morning_rule = MorningRule(self._site_throttle, self._clock, briefed)

    @property
    def state(self) -> bytes:
        """Open episodes and daily counts as JSON, so that a restart repeats and loses no alert."""
        return msgspec.json.encode(
            [self._site_throttle.states_by_id(), self._zone_throttle.states_by_id()]
        )

    @state.setter
    def state(self, saved: bytes) -> None:
        sites, zones = msgspec.json.decode(saved, type=list[dict[str, PlaceState]])
        self._site_throttle.restore(sites)
        self._zone_throttle.restore(zones)

    def in_episode(self) -> Bools:
        """Which sites have an open episode, (site,)."""
        return self._site_throttle.in_episode()

    def decide(self, outlook: TickForecasts, quiet: Bools | None = None) -> list[Decision]:
        """The site alerts of one tick, without their text.

        `outlook.may_alert` need only say which sites are open. Quiet hours are applied here.
        `quiet`, (hour, site), marks the hours that are forecast to be quiet.
        """
        not_quiet = self._begin_tick(self._site_throttle, outlook.now)
        outlook = replace(outlook, may_alert=outlook.may_alert & not_quiet)
        decisions = list(self._surge_rule.decide(outlook))
        if quiet is not None:
            decisions += quiet_decisions(self._site_throttle, outlook, quiet & self._wants_quiet)
        return decisions + self._briefs(outlook, decisions)

    def site_alerts(
        self, now: int, forecasts: pd.DataFrame, is_open: Bools, target: str
    ) -> Iterator[Alert]:
        """The site alerts for one tick's forecast table. `is_open` is (site,), and is about now."""
        forecasts = with_states(as_adjusted(forecasts, self._planned), self._settings.alerts)
        hours = self._clock.minutes(forecasts["time"]) // 60 - ceil_div(now, 60)
        sites = self._sites.index.get_indexer(pd.Index(forecasts["site"]))
        shape = (HOURS_AHEAD, len(self._sites))
        forecast, usual, probability = np.zeros((3, *shape), np.float32)
        forecast[hours, sites] = forecasts["forecast"]
        usual[hours, sites] = forecasts["usual"]
        probability[hours, sites] = forecasts["rush_probability"]
        quiet, silent = np.zeros((2, *shape), bool)
        quiet[hours, sites] = forecasts["state"] == "quiet"
        silent[hours, sites] = forecasts["state"] == "silent"
        row_numbers = np.zeros(shape, np.int64)
        row_numbers[hours, sites] = np.arange(len(forecasts))

        outlook = TickForecasts(
            now, forecast, usual, probability, is_open, np.asarray(silent.any(axis=0))
        )
        decisions = self.decide(outlook, quiet)
        if decisions:  # most ticks have none, and even an empty table takes long to go through
            rows = forecasts.take([row_numbers[each.hour, each.site] for each in decisions])
            for decision, row in zip(decisions, rows.itertuples(), strict=True):
                yield self._site_alert(outlook, decision, row, target)
        yield from self._morning_briefs(outlook, target)

    def zone_alerts(self, now: int, crowd: ZoneForecast, time_index: int = 0) -> Iterator[Alert]:
        """The zone alerts of one tick. `time_index` is the row of `crowd` that belongs to `now`."""
        not_quiet = self._begin_tick(self._zone_throttle, now)
        for zone, kind in self._rise_rule.decide(now, crowd, time_index, not_quiet):
            counts = ZoneNow(
                people=float(crowd.people[time_index, zone].round()),
                usual=_none_if_nan(float(crowd.usual[time_index, zone].round())),
                forecast=float(crowd.forecast[time_index, zone].round()),
                capacity=_none_if_nan(float(self._capacities[zone])),
                lower=float(crowd.lower[time_index, zone].round()),
                upper=float(crowd.upper[time_index, zone].round()),
                capacity_probability=_none_if_nan(
                    round(float(crowd.capacity_probability[time_index, zone]), 3)
                ),
            )
            name = self._zone_throttle.ids[zone]
            yield self._alert(kind, name, now, now + _LIFETIME_MINUTES, zone=name, crowd=counts)

    def _begin_tick(self, throttle: AlertThrottle, now: int) -> Bools:
        """Set the throttle's business day. Return which places are outside their quiet hours."""
        local_hour = int(self._clock.wall(np.array([now // 60]))[0])
        throttle.set_day((local_hour - self._settings.day_start_hour) // 24)
        return ~throttle.is_quiet(local_hour % 24 * 60 + now % 60)

    def _briefs(self, outlook: TickForecasts, decisions: list[Decision]) -> list[Decision]:
        """The briefs that are due, except where one of `decisions` is about the same hour."""
        lead = outlook.start_of(0) - outlook.now
        if not lead <= BRIEF_LEAD_MINUTES < lead + self._settings.population_step_minutes:
            return []
        due = self._wants_briefs & outlook.may_alert & (outlook.forecast[0] > 0)
        for decision in decisions:
            if decision.hour == 0 and decision.kind != "clear":
                due[decision.site] = False
        high = self._surge_rule.high(outlook)[0]
        return [
            Decision(site, "brief", hour=0, run_hours=int(high[site]))
            for site in np.flatnonzero(due).tolist()
        ]

    def _morning_briefs(self, outlook: TickForecasts, target: str) -> Iterator[Alert]:
        now = outlook.now
        not_quiet = self._begin_tick(self._site_throttle, now)
        for site, expires, hours in self._morning_rule.decide(now, not_quiet):
            day = site_day(hours, target, self._clock.timezone, silent=bool(outlook.silent[site]))
            site_id = self._sites.index[site]
            yield self._alert("morning", self._names[site], now, expires, site=site_id, day=day)

    def _site_alert(
        self, outlook: TickForecasts, decision: Decision, row: Any, target: str
    ) -> Alert:
        now = outlook.now
        site = self._sites.iloc[decision.site]
        site_id = site.name  # the row's label, not its "name" column
        name = self._names[decision.site]
        if decision.kind == "clear":
            expires = now + _LIFETIME_MINUTES
            called_off = not decision.run_hours
            return self._alert("clear", name, now, expires, site=site_id, called_off=called_off)
        start = outlook.start_of(decision.hour)
        hour = site_hour(row, site, self._settings.alerts.prep, target)
        run_end = self._datetime(start + 60 * decision.run_hours)
        if decision.kind == "quiet":
            hour = replace(hour, quiet_until=run_end)
        elif hour.busy:
            hour = replace(hour, busy_until=run_end)
        return self._alert(decision.kind, name, now, start + 60, site=site_id, hour=hour)

    def _alert(self, kind: Kind, name: str, now: int, expires: int, **fields: Any) -> Alert:
        """An alert with its text in every language. A repeated tick gives the same id."""
        issued = self._timestamp(now)
        subject = f"site|{fields['site']}" if "site" in fields else f"zone|{name}"
        alert = Alert(
            id=f"{subject}|{kind}|{issued.tz_convert('UTC'):%Y-%m-%dT%H:%MZ}",
            kind=kind,
            name=name,
            issued=issued.to_pydatetime(),
            expires=self._datetime(expires),
            **fields,
        )
        return replace(
            alert, text={locale.language: alert_text(alert, locale) for locale in self._locales}
        )

    def _datetime(self, minute: int) -> datetime:
        return self._timestamp(minute).to_pydatetime()


def _none_if_nan(value: float) -> float | None:
    return None if math.isnan(value) else value
