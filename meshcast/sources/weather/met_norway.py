"""MET Norway's Locationforecast 2.0. It has forecasts for about nine days, and no history."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from email.utils import parsedate_to_datetime
from typing import Annotated

import httpx
import msgspec
import pandas as pd

from meshcast.sources.failures import Reason, SourceError
from meshcast.sources.http import Reply
from meshcast.sources.source import Context, Cursor, Page, Source, Trial
from meshcast.sources.weather.positions import Position, positions_of, trial_position
from meshcast.workspace.schema import WEATHER

_PATH = "/weatherapi/locationforecast/2.0/compact"
_REQUESTS_PER_SECOND = 5  # all installations of an application share a limit of 20
_LONGEST_CACHE_SECONDS = 6 * 3600  # a later `Expires` is taken for a mistake


class _Values(msgspec.Struct):
    air_temperature: float | None = None
    relative_humidity: float | None = None
    cloud_area_fraction: float | None = None
    wind_speed: float | None = None
    precipitation_amount: float | None = None


class _Period(msgspec.Struct):
    details: _Values = msgspec.field(default_factory=_Values)


class _Periods(msgspec.Struct):
    instant: _Period
    next_1_hours: _Period = msgspec.field(default_factory=_Period)
    next_6_hours: _Period = msgspec.field(default_factory=_Period)


class _Step(msgspec.Struct):
    time: Annotated[datetime, msgspec.Meta(tz=True)]
    data: _Periods


class _Properties(msgspec.Struct):
    timeseries: list[_Step]


class _Forecast(msgspec.Struct):
    properties: _Properties


class MetNorway(Source):
    """The cursor has, for each position, what the last reply said about caching it."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.http.requests_per_second = _REQUESTS_PER_SECOND
        if contact := context.options["contact"]:
            self.http.headers["User-Agent"] += f" {contact}"
        elif not context.has_own_url:
            raise SourceError(
                Reason.SETTINGS,
                "MET Norway's terms ask every caller for a way to reach them.",
                remedy="Connect with --contact and your e-mail address or website.",
            )

    def check(self) -> Trial:
        position, note = trial_position(self.context.workspace)
        self.http.get(_PATH, position._asdict()).parse(_Forecast)
        return Trial([note, "It has no history, so its effect is learnt over the coming weeks."])

    def fetch(self, cursor: Cursor) -> Iterator[Page]:
        for position in positions_of(self.context.workspace):
            cached = cursor.setdefault(position.key, {})
            if self.context.now().timestamp() >= cached.get("expires", 0):
                yield self._fetch_position(position, cursor)

    def _fetch_position(self, position: Position, cursor: Cursor) -> Page:
        cached = cursor[position.key]
        headers = {"If-Modified-Since": cached["modified"]} if cached.get("modified") else {}
        reply = self.http.get(
            _PATH, position._asdict(), headers=headers, accept=[httpx.codes.NOT_MODIFIED]
        )
        now = self.context.now().floor("s")
        cached["expires"] = min(_expiry(reply), now.timestamp() + _LONGEST_CACHE_SECONDS)
        if reply.status == httpx.codes.NOT_MODIFIED:
            return Page(cursor)
        rows = _weather(reply.parse(_Forecast)).assign(issued=now, **position._asdict())
        cached["modified"] = reply.headers.get("Last-Modified")
        notes = []
        if reply.status == httpx.codes.NON_AUTHORITATIVE_INFORMATION:
            notes.append("MET Norway is retiring this version of its service. Upgrade meshcast.")
        return Page(cursor, {WEATHER: rows}, notes=notes)


def _expiry(reply: Reply) -> float:
    """The time before which the service must not be asked again, in seconds since 1970."""
    try:
        return parsedate_to_datetime(reply.headers.get("Expires", "")).timestamp()
    except ValueError:
        return 0


def _weather(forecast: _Forecast) -> pd.DataFrame:
    """`time` and the weather variables.

    The service gives the rain after each time, and meshcast stores that of the hour before. From
    the third day, steps are six hours apart, and their rain is spread evenly over those hours.
    """
    by_time: defaultdict[datetime, dict[str, float | None]] = defaultdict(dict)
    for step in forecast.properties.timeseries:
        instant = step.data.instant.details
        by_time[step.time] |= {
            "temperature": instant.air_temperature,
            "humidity": instant.relative_humidity,
            "cloud": instant.cloud_area_fraction,
            "wind": instant.wind_speed,
        }
        for hours, period in ((1, step.data.next_1_hours), (6, step.data.next_6_hours)):
            if (rain := period.details.precipitation_amount) is not None:
                for hour in range(1, hours + 1):
                    by_time[step.time + timedelta(hours=hour)]["precipitation"] = rain / hours
                break
    if not by_time:
        raise SourceError(Reason.BAD_REPLY, "The forecast has no times in it.")
    rows = pd.DataFrame(list(by_time.values()), dtype=float)
    return rows.assign(time=pd.to_datetime(list(by_time), utc=True))
