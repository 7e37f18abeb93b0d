"""Turns each tick's forecasts and crowds into alerts. It does no I/O and reads no clock."""

import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from typing import Any

import msgspec
import numpy as np
import pandas as pd

from meshcast.alerts.advice import site_hour
from meshcast.alerts.alert import Alert, Kind, ZoneNow
from meshcast.alerts.rules.rises import Rises
from meshcast.alerts.rules.surges import Decision, Outlook, Surges, chances
from meshcast.alerts.rules.throttle import AlertThrottle, Memory
from meshcast.alerts.wording import worded
from meshcast.arrays import Bools
from meshcast.clock import Clock
from meshcast.features.core.requests import HOURS_AHEAD
from meshcast.features.crowd_state import ZoneCrowd
from meshcast.i18n import LANGUAGES
from meshcast.workspace.settings import Settings
from meshcast.workspace.settings.alerts import EVERY

BRIEF_LEAD_MINUTES = 30


class AlertEvaluator:
    def __init__(self, settings: Settings, sites: pd.DataFrame, zones: pd.DataFrame) -> None:
        alerts = settings.alerts
        self._settings, self._clock = settings, Clock(settings.timezone)
        self._voices = [settings.locale(language) for language in LANGUAGES]
        self._sites, self._capacities = sites, zones["capacity"].to_numpy(np.float32)
        self._site_manners = AlertThrottle(sites.index, alerts, alerts.sites, alerts.quiet_hours)
        self._zone_manners = AlertThrottle(zones.index, alerts, alerts.zones, "")
        self._surges = Surges(self._site_manners)
        self._rises = Rises(self._zone_manners, self._capacities, alerts.capacity_share)
        wanted = {
            site
            for channel in alerts.channels
            if channel.briefs
            for site in channel.sites or (() if channel.zones else (EVERY,))
        }
        self._briefed = sites.index.isin(wanted) | (EVERY in wanted)

    @property
    def state(self) -> bytes:
        """What has been said, so that a restart neither repeats nor forgets it."""
        return msgspec.json.encode(
            [m.remembered() for m in (self._site_manners, self._zone_manners)]
        )

    @state.setter
    def state(self, saved: bytes) -> None:
        sites, zones = msgspec.json.decode(saved, type=list[dict[str, Memory]])
        self._site_manners.recall(sites)
        self._zone_manners.recall(zones)

    def in_episode(self) -> Bools:
        return self._site_manners.in_episode()

    def decide(self, outlook: Outlook) -> list[Decision]:
        """`outlook.may_speak` need only say which sites are open."""
        awake = self._awake(self._site_manners, outlook.now)
        outlook = replace(outlook, may_speak=outlook.may_speak & awake)
        decisions = list(self._surges.decide(outlook))
        lead = outlook.start_of(0) - outlook.now
        if lead <= BRIEF_LEAD_MINUTES < lead + self._settings.population_step_minutes:
            due = self._briefed & outlook.may_speak & (outlook.forecast[0] > 0)
            due[[d.site for d in decisions if d.hour == 0 and d.kind != "clear"]] = False
            high = self._surges.high(outlook)[0]
            decisions += [
                Decision(n, "brief", 0, int(high[n])) for n in np.flatnonzero(due).tolist()
            ]
        return decisions

    def of_sites(
        self, now: int, forecasts: pd.DataFrame, is_open: Bools, target: str
    ) -> Iterator[Alert]:
        hours = self._clock.minutes(forecasts["time"]) // 60 + (-now // 60)
        slots = hours, self._sites.index.get_indexer(pd.Index(forecasts["site"]))
        numbers = np.zeros((3, HOURS_AHEAD, len(self._sites)), np.float32)
        numbers[:, *slots] = forecasts["forecast"], forecasts["usual"], chances(forecasts)
        row_of = np.zeros(numbers.shape[1:], np.int64)
        row_of[slots] = np.arange(len(forecasts))
        outlook = Outlook(now, numbers[0], numbers[1], numbers[2], is_open)
        decisions = self.decide(outlook)
        rows = forecasts.take([row_of[decision.hour, decision.site] for decision in decisions])
        for decision, row in zip(decisions, rows.itertuples(), strict=True):
            site = self._sites.iloc[decision.site]
            about: dict[str, Any] = {"site": site.name}
            name = site["name"] if isinstance(site["name"], str) else str(site.name)
            if decision.kind == "clear":
                yield self._alert(
                    "clear", name, now, now + 60, called_off=not decision.hours, **about
                )
                continue
            start = outlook.start_of(decision.hour)
            hour = site_hour(row, site, self._settings.alerts.prep, target, decision.hours > 0)
            if decision.hours:
                hour = replace(hour, busy_until=self._time(start + 60 * decision.hours))
            yield self._alert(decision.kind, name, now, start + 60, hour=hour, **about)

    def of_zones(self, now: int, crowd: ZoneCrowd, moment: int = 0) -> Iterator[Alert]:
        awake = self._awake(self._zone_manners, now)
        for zone, kind in self._rises.decide(now, crowd, moment, awake):
            people, usual, forecast = (
                float(part[moment, zone].round())
                for part in (crowd.people, crowd.usual, crowd.forecast)
            )
            seen = ZoneNow(people, _known(usual), forecast, _known(float(self._capacities[zone])))
            name = self._zone_manners.ids[zone]
            yield self._alert(kind, name, now, now + 60, zone=name, crowd=seen)

    def _awake(self, manners: AlertThrottle, now: int) -> Bools:
        wall = int(self._clock.wall(np.array([now // 60]))[0])
        manners.begin((wall - self._settings.day_start_hour) // 24)
        return ~manners.is_quiet(wall % 24 * 60 + now % 60)

    def _alert(self, kind: Kind, name: str, now: int, expires: int, **about: Any) -> Alert:
        issued = self._clock.timestamp(now)
        subject = f"site|{about['site']}" if "site" in about else f"zone|{name}"
        alert = Alert(
            f"{subject}|{kind}|{issued.tz_convert('UTC'):%Y-%m-%dT%H:%MZ}",
            kind,
            name,
            issued.to_pydatetime(),
            self._time(expires),
            **about,
        )
        return replace(
            alert, text={locale.language: worded(alert, locale) for locale in self._voices}
        )

    def _time(self, minute: int) -> datetime:
        return self._clock.timestamp(minute).to_pydatetime()


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value
