"""Trains on the simulated city's past, then streams its present on a fast clock."""

import json
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd

from meshcast.clock import DAY, HOUR
from meshcast.demo.city import STEP_MINUTES, TIMEZONE, City, DayOfFeeds
from meshcast.demo.menu import item_pos
from meshcast.demo.names import named
from meshcast.features.core.requests import FEEDS
from meshcast.feeds.files.table import source_from_frame
from meshcast.feeds.importer import Importer
from meshcast.feeds.source import ReadOptions
from meshcast.i18n import Language
from meshcast.models.crowd.registry import learn_crowd
from meshcast.models.daily.plan_store import refresh_plan
from meshcast.models.hourly.recipes.live import Live
from meshcast.models.hourly.registry import put_in_use
from meshcast.models.hourly.training import train
from meshcast.models.week.store import refresh_week
from meshcast.progress import Progress
from meshcast.stream.embedded.service import EmbeddedService
from meshcast.workspace.adjustments import Adjustment, add_adjustment
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import KINDS, POS, SITES, Kind
from meshcast.workspace.settings import new_settings
from meshcast.workspace.settings.alerts import AlertSettings, Prep
from meshcast.workspace.settings.daily import Daily
from meshcast.workspace.zone_store import add_zones

MORNING = pd.Timestamp("2025-06-20 10:00", tz=TIMEZONE)  # a Friday with an afternoon match
START = pd.Timestamp("2025-06-20 16:20", tz=TIMEZONE)  # shortly before the match ends
NEAR_THE_STADIUM = "jimbocho-3"
NEAR_THE_ANNOUNCED_STADIUM = "gaienmae-1"
HISTORY_DAYS = 35
STREAMED_DAYS = 365
FIXTURE_DAYS = 14  # how far ahead matches are announced
_STEP = pd.Timedelta(minutes=STEP_MINUTES)
_POLL_SECONDS = 0.05
_PARTY_YEN = 120_000
_PARTY_HOURS = (19, 21)


def prepare(
    folder: Path, progress: Progress, language: Language = "en"
) -> tuple[EmbeddedService, City]:
    """Makes and trains a workspace in `folder`. Its service has ticked from MORNING to START.

    Sites, zones and items are named in `language`.
    """
    city = City()
    settings = new_settings(TIMEZONE, "JP", STEP_MINUTES)
    local = partial(named, language=language)
    rice = Prep(item=local("rice"), units_per_sales=0.0006, batch_size=40, minutes=40)
    alerts = AlertSettings(prep=(rice,), daily_cap=8)
    # Left to itself the plan would count the menu's units, which know nothing of the matches.
    changes = {"alerts": alerts, "language": language, "daily": Daily(target="sales")}
    workspace = WorkspaceDir.create(folder, settings.model_copy(update=changes))
    days = [
        _simulated_day(city, START - days_ago * DAY) for days_ago in range(HISTORY_DAYS, -1, -1)
    ]
    tables = [(SITES, city.sites.assign(name=city.sites["name"].map(local)))]
    for feed in FEEDS:
        rows = pd.concat([getattr(day, feed) for day in days], ignore_index=True)
        tables.append((KINDS[feed], rows[_arrival(feed, rows) < MORNING]))
    for kind, rows in tables:
        _import(workspace, kind, rows)
    coming = [_simulated_day(city, START + ahead * DAY) for ahead in range(1, FIXTURE_DAYS + 1)]
    _announce(workspace, [*days, *coming])
    add_zones(folder, city.zones.rename(index=local))
    put_in_use(workspace, train(workspace, Live, MORNING, progress=progress))
    learn_crowd(workspace, MORNING, progress)
    items = item_pos(city.sites, START.date())
    _import(workspace, POS, items.assign(item=items["item"].map(local)))
    refresh_plan(workspace, MORNING)
    refresh_week(workspace, MORNING)
    tomorrow = (START + DAY).date()
    party = Adjustment(
        NEAR_THE_STADIUM, tomorrow, tomorrow, "add", _PARTY_YEN, _PARTY_HOURS, local("Party of 40")
    )
    add_adjustment(workspace, party)
    service = EmbeddedService(workspace)
    _post_readings(service, days[-1], MORNING, START)
    service.step()
    return service, city


def stream(service: EmbeddedService, city: City, speed: float) -> Iterator[pd.Timestamp]:
    """Post each step's readings as a sender would, and yield its time once it is published."""
    for issued in pd.date_range(START, START + STREAMED_DAYS * DAY, freq=_STEP):
        began = time.monotonic()
        if issued == issued.normalize():
            _announce(service.workspace, [_simulated_day(city, issued + FIXTURE_DAYS * DAY)])
        if issued > START:
            _post_readings(service, _simulated_day(city, issued - _STEP), issued, issued)
        while (published := service.workspace.results.last_tick) is None or published < issued:
            if service.stopping.wait(_POLL_SECONDS):
                return
        yield issued
        if service.stopping.wait(began + _STEP.total_seconds() / speed - time.monotonic()):
            return


def _import(workspace: WorkspaceDir, kind: Kind, rows: pd.DataFrame) -> None:
    Importer(workspace).import_sources(kind, [source_from_frame(rows, kind.name)], ReadOptions())


def _announce(workspace: WorkspaceDir, days: list[DayOfFeeds]) -> None:
    """Add the days' published matches, as a message would."""
    if matches := [day.events for day in days if len(day.events)]:
        rows = pd.concat(matches, ignore_index=True)
        local = partial(named, language=workspace.settings.locale().language)
        rows[["name", "venue"]] = rows[["name", "venue"]].map(local)
        Importer(workspace).add_events(source_from_frame(rows, "events"))


def _simulated_day(city: City, during: pd.Timestamp) -> DayOfFeeds:
    return city.day(during.date(), match_at="Suidobashi" if during.date() == START.date() else None)


def _arrival(feed: str, rows: pd.DataFrame) -> pd.Series:
    """When each row would reach the service: an hour's POS comes once the hour is over."""
    return rows["time"] + HOUR if feed == "pos" else rows["time"]


def _post_readings(
    service: EmbeddedService, day: DayOfFeeds, first: pd.Timestamp, last: pd.Timestamp
) -> None:
    """Posts the day's rows that arrive from `first` to `last`, both included."""
    for feed in FEEDS:
        rows = getattr(day, feed)
        rows = rows[_arrival(feed, rows).between(first, last)]
        if len(rows):
            message = json.dumps(rows.to_dict("list"), default=pd.Timestamp.isoformat)
            service.post(KINDS[feed], message.encode())
