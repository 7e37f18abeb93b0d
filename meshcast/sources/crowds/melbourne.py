"""Melbourne's pedestrian counters. A reading is the people who passed during one step."""

from collections.abc import Iterator, Mapping
from datetime import date, datetime, timedelta
from typing import Annotated, TypeVar

import msgspec
import numpy as np
import pandas as pd

from meshcast.arrays import ceil_div
from meshcast.clock import Clock
from meshcast.sources.failures import Reason, SourceError
from meshcast.sources.source import Cursor, Page, Source, Trial
from meshcast.workspace.schema import CELLS, POPULATION

Record = TypeVar("Record")

_EXPORT = "/api/explore/v2.1/catalog/datasets/pedestrian-counting-system-{}/exports/json"
_ZONE = "Australia/Melbourne"
_REREAD_HOURS = 2  # counts come up to 45 minutes late, and some are revised
_KEPT_HOURS = 26  # the table of minutes is emptied every night
_HISTORY_WEEKS = 8  # twice what a cell's usual level needs
_SUM_MINUTES = 5  # over half of the counters send one sum for this long


class _Sensor(msgspec.Struct):
    location_id: int | str
    latitude: float | None = None
    longitude: float | None = None


class _Minute(msgspec.Struct):
    location_id: int | str
    sensing_datetime: Annotated[datetime, msgspec.Meta(tz=True)]  # the start
    total_of_directions: float


class _Hour(msgspec.Struct):
    location_id: int | str
    sensing_date: date
    hourday: int  # the start, on Melbourne's clock
    pedestriancount: float


class Melbourne(Source):
    """The cursor has the last poll's time, and the days of history that are still to fetch."""

    def check(self) -> Trial:
        return Trial([f"{len(self._cells())} counters were found."])

    def fetch(self, cursor: Cursor) -> Iterator[Page]:
        now = self.context.now()
        today = now.tz_convert(_ZONE).date()
        if cursor.get("cells_fetched") != str(today):
            cells = self._cells()
            cursor["cells_fetched"] = str(today)
            yield Page(cursor, {CELLS: cells})
        yield self._latest(cursor, now)
        cursor.setdefault("history_from", str(today - timedelta(weeks=_HISTORY_WEEKS)))
        cursor.setdefault("history_before", str(today))
        yield from self._history(cursor)

    def _cells(self) -> pd.DataFrame:
        sensors = self._export("sensor-locations", {}, list[_Sensor])
        rows = [(str(one.location_id), one.latitude, one.longitude) for one in sensors]
        cells = pd.DataFrame(rows, columns=["cell", "lat", "lon"]).dropna()
        if cells.empty:
            raise SourceError(Reason.BAD_REPLY, "The list of counters has no positions.")
        return cells.drop_duplicates("cell", keep="last")

    def _latest(self, cursor: Cursor, now: pd.Timestamp) -> Page:
        seconds = int(now.timestamp())
        missed_hours = max(0, seconds - cursor.get("polled", 0)) // 3600
        hours = min(_REREAD_HOURS + missed_hours, _KEPT_HOURS)
        query = {"where": f"sensing_datetime >= now(hours=-{hours})", "timezone": "UTC"}
        minutes = self._export("past-hour-counts-per-minute", query, list[_Minute])
        cursor["polled"] = seconds
        if not minutes:
            return Page(cursor)
        workspace = self.context.workspace
        times = pd.to_datetime([one.sensing_datetime for one in minutes], utc=True)
        counts = pd.DataFrame(
            {
                "cell": [str(one.location_id) for one in minutes],
                "minute": workspace.clock.minutes(times),
                "people": [one.total_of_directions for one in minutes],
            }
        )
        settled = workspace.clock.minute(now) - self.context.type.delay_minutes
        step = workspace.settings.population_step_minutes
        return Page(cursor, {POPULATION: _by_step(counts, step, settled, workspace.clock)})

    def _history(self, cursor: Cursor) -> Iterator[Page]:
        """Hourly counts, a week at a time. They give the usual level from the first day."""
        workspace = self.context.workspace
        before = date.fromisoformat(cursor["history_before"])
        while (start := date.fromisoformat(cursor["history_from"])) < before:
            end = min(start + timedelta(weeks=1), before)
            where = f"sensing_date >= date'{start}' and sensing_date < date'{end}'"
            try:
                hours = self._export("monthly-counts-per-hour", {"where": where}, list[_Hour])
            except SourceError as error:
                if error.reason is not Reason.BAD_REPLY:
                    raise
                cursor["history_from"] = str(before)
                note = f"There is no history, so the usual level takes a week to form. {error}"
                yield Page(cursor, notes=[note])
                return
            rows = _spread_over_steps(hours, workspace.settings.population_step_minutes)
            cursor["history_from"] = str(end)
            share = 1 - (before - end).days / (7 * _HISTORY_WEEKS)
            yield Page(cursor, {POPULATION: rows}, backfill=True, share_done=share)

    def _export(self, dataset: str, query: Mapping[str, str], shape: type[Record]) -> Record:
        """Unlike the portal's `records`, an export has no pages and no limit on its rows."""
        return self.http.get(_EXPORT.format(dataset), query).parse(shape)


def _by_step(counts: pd.DataFrame, step: int, settled: int, clock: Clock) -> pd.DataFrame:
    """Add up `cell, minute, people` into readings at the end of each whole step.

    A minute in which nobody passed has no row. So a step between a counter's first and last rows
    is zero, while after its last row the counter may be late or broken, and nothing is stored. The
    step that holds its last row counts once it is covered, or ends by the minute `settled`.
    """
    counts = counts.drop_duplicates(["cell", "minute"], keep="last")
    first_whole = ceil_div(int(counts["minute"].min()), step)
    readings = []
    for cell, rows in counts.groupby("cell"):
        minutes = rows["minute"].to_numpy()
        row_minutes = 1 if (minutes % _SUM_MINUTES).any() else _SUM_MINUTES
        known_until = max(minutes.max() + row_minutes, min(settled, counts["minute"].max() + 1))
        sums = rows["people"].groupby(minutes // step).sum()
        stop = min(sums.index[-1] + 1, known_until // step)
        steps = np.arange(max(sums.index[0], first_whole), stop)
        reading = {
            "time": clock.timestamps((steps + 1) * step).tz_convert("UTC"),
            "cell": cell,
            "population": sums.reindex(steps, fill_value=0).to_numpy(),
        }
        readings.append(pd.DataFrame(reading))
    return pd.concat(readings, ignore_index=True)


def _spread_over_steps(hours: list[_Hour], step: int) -> pd.DataFrame:
    """Each hour's count in equal parts. An hour that a clock change repeats is left out."""
    days = pd.to_datetime([one.sensing_date for one in hours])
    local = days + pd.to_timedelta([one.hourday for one in hours], unit="h")
    starts = local.tz_localize(_ZONE, ambiguous="NaT", nonexistent="NaT").tz_convert("UTC")
    rows = pd.DataFrame(
        {
            "cell": [str(one.location_id) for one in hours],
            "population": [one.pedestriancount * step / 60 for one in hours],
        }
    )
    parts = [rows.assign(time=starts + timedelta(minutes=end)) for end in range(step, 61, step)]
    return pd.concat(parts).dropna().drop_duplicates(["time", "cell"], keep="last")
