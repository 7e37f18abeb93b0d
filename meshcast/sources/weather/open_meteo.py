"""Open-Meteo: forecasts for 16 days, and two years of history to train on."""

from collections.abc import Iterator, Mapping
from datetime import date, timedelta

import httpx
import msgspec
import pandas as pd

from meshcast.arrays import ceil_div
from meshcast.sources.failures import Reason, SourceError
from meshcast.sources.http import Reply
from meshcast.sources.source import Context, Cursor, Page, Source, Trial
from meshcast.sources.weather.positions import Position, positions_of, trial_position
from meshcast.workspace.schema import WEATHER

_VARIABLES = {
    "temperature_2m": "temperature",
    "relative_humidity_2m": "humidity",
    "cloud_cover": "cloud",
    "precipitation": "precipitation",
    "wind_speed_10m": "wind",
}
_QUERY = {"hourly": ",".join(_VARIABLES), "wind_speed_unit": "ms", "timeformat": "unixtime"}
_EXPECTED_UNITS = {"temperature_2m": "°C", "precipitation": "mm", "wind_speed_10m": "m/s"}
_REQUESTS_PER_SECOND = 5
_HISTORY_DAYS = 730
_DAYS_PER_REQUEST = 183
_ARCHIVE_LAG_DAYS = 7  # the reanalysis is five days late; the forecast's past hours cover these
_MOST_PAST_HOURS = 92 * 24  # that a forecast request may ask for
_REVISED_HOURS = 2  # before the last poll, which are asked for again
# Every version of a forecast is stored, so the far days are fetched less often than the near ones.
_NEAR_HOURS = 48
_FAR_HOURS = 16 * 24
_FAR_EVERY_SECONDS = 6 * 3600
# A plan without history answers 403, and a server of one's own that has none 400 or 404.
_NO_ARCHIVE = (httpx.codes.BAD_REQUEST, httpx.codes.FORBIDDEN, httpx.codes.NOT_FOUND)


class _Hours(msgspec.Struct):
    hourly: dict[str, list[float | None]]
    hourly_units: dict[str, str] = msgspec.field(default_factory=dict)


class OpenMeteo(Source):
    """The cursor has, for each position, when it was last polled and how far its history is."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.http.requests_per_second = _REQUESTS_PER_SECOND
        key = context.secret()
        if key:
            self.http.headers["X-Api-Key"] = key  # not in the URL, where proxies would log it
        elif not (context.has_own_url or context.options["non_commercial"]):
            raise SourceError(
                Reason.SETTINGS,
                "Open-Meteo's free servers are for non-commercial use only.",
                remedy="Give a key with --token-env, or your own server with --base-url. "
                "`meshcast connect met-norway` is free for businesses.",
            )
        self._forecast_url = "/v1/forecast"
        self._archive_url = "/v1/archive"
        if not context.has_own_url:
            prefix = "customer-" if key else ""
            self._forecast_url = f"https://{prefix}api.open-meteo.com/v1/forecast"
            self._archive_url = f"https://{prefix}archive-api.open-meteo.com/v1/archive"

    def check(self) -> Trial:
        position, note = trial_position(self.context.workspace)
        self._forecast(position, past_hours=0, forecast_hours=_NEAR_HOURS)
        return Trial([note])

    def fetch(self, cursor: Cursor) -> Iterator[Page]:
        positions = positions_of(self.context.workspace)
        for position in positions:  # first, so that a long history never holds up a forecast
            yield self._latest(position, cursor)
        for number, position in enumerate(positions):
            yield from self._history(position, cursor, number, len(positions))

    def _latest(self, position: Position, cursor: Cursor) -> Page:
        """The hours since the last poll, and the forecast."""
        state = cursor.setdefault(position.key, {})
        now = self.context.now()
        seconds = int(now.timestamp())
        if "polled" in state:
            past_hours = ceil_div(max(0, seconds - state["polled"]), 3600) + _REVISED_HOURS
        else:
            past_hours = 24 * (_ARCHIVE_LAG_DAYS + 1)
            state["history_from"] = str(now.date() - timedelta(days=_HISTORY_DAYS))
            state["history_to"] = str(now.date() - timedelta(days=_ARCHIVE_LAG_DAYS))
        wants_far = seconds >= state.get("far_polled", 0) + _FAR_EVERY_SECONDS
        rows = self._forecast(
            position, min(past_hours, _MOST_PAST_HOURS), _FAR_HOURS if wants_far else _NEAR_HOURS
        )
        state["polled"] = seconds
        if wants_far:
            state["far_polled"] = seconds
        return Page(cursor, {WEATHER: rows})

    def _history(
        self, position: Position, cursor: Cursor, number: int, count: int
    ) -> Iterator[Page]:
        """What is left of the history of one of `count` positions, oldest first."""
        state = cursor[position.key]
        last = date.fromisoformat(state["history_to"])
        while (start := date.fromisoformat(state["history_from"])) <= last:
            end = min(start + timedelta(days=_DAYS_PER_REQUEST - 1), last)
            period = {"start_date": str(start), "end_date": str(end)}
            reply = self.http.get(self._archive_url, _query(position, period), accept=_NO_ARCHIVE)
            notes = []
            if reply.status in _NO_ARCHIVE:
                end = last
                rows = self._forecast(position, _MOST_PAST_HOURS, forecast_hours=1)
                notes.append(
                    f"Open-Meteo gave only the last 92 days of history. {self.http.refusal(reply)}"
                )
            else:
                rows = _weather(reply, position)
            state["history_from"] = str(end + timedelta(days=1))
            share = (number + 1 - (last - end).days / _HISTORY_DAYS) / count
            yield Page(cursor, {WEATHER: rows}, backfill=True, share_done=share, notes=notes)

    def _forecast(self, position: Position, past_hours: int, forecast_hours: int) -> pd.DataFrame:
        """Hours that are over count as observations. The rest are issued now."""
        period = {"past_hours": past_hours, "forecast_hours": forecast_hours}
        rows = _weather(self.http.get(self._forecast_url, _query(position, period)), position)
        now = self.context.now().floor("s")
        return rows.assign(issued=pd.Series(now, rows.index).where(rows["time"] > now))


def _query(position: Position, period: Mapping[str, object]) -> dict[str, object]:
    return {"latitude": position.lat, "longitude": position.lon, **_QUERY, **period}


def _weather(reply: Reply, position: Position) -> pd.DataFrame:
    """Canonical rows, at the position asked for and not at the centre of the model's grid cell."""
    hours = reply.parse(_Hours)
    columns = {name: hours.hourly.get(name) for name in ("time", *_VARIABLES)}
    lengths = {-1 if values is None else len(values) for values in columns.values()}
    if len(lengths) > 1 or -1 in lengths:
        raise SourceError(Reason.BAD_REPLY, "The reply lacks a variable, or some of its hours.")
    for name, expected in _EXPECTED_UNITS.items():
        if hours.hourly_units.get(name, expected) not in (expected, "undefined"):
            raise SourceError(Reason.BAD_REPLY, f"The reply's {name} is not in {expected}.")
    rows = pd.DataFrame(columns, dtype=float).rename(columns=_VARIABLES)
    rows["time"] = pd.to_datetime(rows["time"], unit="s", utc=True)
    return rows.dropna(subset=list(_VARIABLES.values()), how="all").assign(**position._asdict())
