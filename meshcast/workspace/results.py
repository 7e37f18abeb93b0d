"""What has been published. Each forecast is stored once, under its site, hour and issue time."""

import json
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from meshcast.arrays import ceil_div
from meshcast.clock import DAY
from meshcast.workspace.schema import MEASURES
from meshcast.workspace.storage.database import Database, increment_meta, set_meta
from meshcast.workspace.storage.packing import pack, unpack
from meshcast.workspace.tick import Tick

CAUSES = ("crowd", "pace", "weather", "calendar", "history")
REASONS = tuple(f"why_{cause}" for cause in CAUSES)
_ADDED_TO_ZONES = ("lower", "upper", "capacity_probability")  # by format version 2
ZONE_FIELDS = ("people", "usual", "forecast", "usual_ahead", "trend", "coverage", *_ADDED_TO_ZONES)
CELLS_KEPT = DAY / 2
_TIMES = ("issued", "time")
_FLAGS = ("degraded", "closed")
_TEXTS = ("site", "missing", "basis", "model")
_NUMBERS = ("forecast", "lower", "upper", "surge_probability", "usual", *REASONS)
_BEFORE_CALIBRATION = ("raw_lower", "raw_upper")
# The columns that format version 2 added. They are empty in the rows that version 1 stored.
_ADDED = (
    "rush_probability",
    "quiet_probability",
    "rush_mean",
    "usual_peak",
    "so_far",
    "usual_so_far",
    "busy",
    "event_effect",
    "event",
)
_ADDED_TYPES = dict.fromkeys((*_ADDED, *_ADDED_TO_ZONES), "REAL") | {"event": "TEXT"}
_COLUMNS = (*_TIMES, *_FLAGS, *_TEXTS, *_NUMBERS, *_BEFORE_CALIBRATION, "extra_people", *_ADDED)
_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS forecasts (
    {", ".join(f"{name} INTEGER NOT NULL" for name in (*_TIMES, *_FLAGS))},
    {", ".join(f"{name} TEXT NOT NULL" for name in _TEXTS)},
    {", ".join(f"{name} REAL NOT NULL" for name in (*_NUMBERS, *_BEFORE_CALIBRATION))},
    extra_people REAL,
    {", ".join(f"{name} {_ADDED_TYPES[name]}" for name in _ADDED)},
    PRIMARY KEY (issued, site, time)
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS newest (site TEXT PRIMARY KEY, issued INTEGER NOT NULL) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS actuals (
    time INTEGER, site TEXT, amount REAL NOT NULL, PRIMARY KEY (time, site)
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS cells (
    issued INTEGER, part INTEGER, rows BLOB, PRIMARY KEY (issued, part)
);
CREATE TABLE IF NOT EXISTS zones (
    issued INTEGER, zone TEXT, {", ".join(f"{name} REAL" for name in ZONE_FIELDS)},
    PRIMARY KEY (issued, zone)
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS alerts (
    issued INTEGER, id TEXT UNIQUE, kind TEXT, site TEXT, zone TEXT, body TEXT
);
CREATE INDEX IF NOT EXISTS alerts_by_time ON alerts (issued);
CREATE INDEX IF NOT EXISTS alerts_by_site ON alerts (site, issued);
CREATE TABLE IF NOT EXISTS episodes (only INTEGER PRIMARY KEY CHECK (only = 1), state BLOB);
CREATE TABLE IF NOT EXISTS outbox (
    number INTEGER PRIMARY KEY, channel TEXT, alert TEXT, body TEXT, UNIQUE (channel, alert)
);
"""
_SHORTEST_STEP_SECONDS = 300  # every tick is a multiple of this
_LAST_TICK = "last_tick"
_LAST_RETRAINING = "last_retraining"
_AMONG = "IN (SELECT value FROM json_each(?))"


class ResultStore:
    """The database `served.db`: published forecasts, crowds and alerts, and the outbox.

    The pages and the HTTP API read only from here. Times are stored as seconds since 1970.
    """

    def __init__(self, path: Path) -> None:
        self.database = Database(path, _SCHEMA)
        self._is_migrated = False

    @property
    def last_tick(self) -> pd.Timestamp | None:
        """The issue time of the most recently published forecasts."""
        return self._time(_LAST_TICK)

    @property
    def target(self) -> str:
        """The POS column that the newest forecasts are of."""
        return MEASURES[self.database.get("target") or 0]

    @property
    def revision(self) -> int:
        """Rises with everything that is published."""
        return self.database.get("revision") or 0

    @property
    def last_retraining(self) -> pd.Timestamp | None:
        """When the service last set out to retrain, whatever came of it."""
        return self._time(_LAST_RETRAINING)

    @last_retraining.setter
    def last_retraining(self, time: pd.Timestamp) -> None:
        with self.database.transaction(write=True) as connection:
            set_meta(connection, _LAST_RETRAINING, int(time.timestamp()))

    @property
    def episodes(self) -> bytes | None:
        """The alert rules' saved state as of the last tick."""
        return next((state for (state,) in self._rows("SELECT state FROM episodes")), None)

    def publish(
        self, tick: Tick, episodes: bytes | None = None, to_send: Iterable[Sequence[str]] = ()
    ) -> int:
        """Store a tick and its outbox messages atomically. Returns the number of new forecasts."""
        with self._publishing() as connection:
            connection.execute("INSERT OR REPLACE INTO episodes VALUES (1, ?)", (episodes,))
            connection.executemany("INSERT OR IGNORE INTO outbox VALUES (NULL, ?, ?, ?)", to_send)
            set_meta(connection, _LAST_TICK, int(tick.issued.timestamp()))
            return _insert_tick(connection, tick)

    def mirror(self, ticks: Sequence[Tick], metadata: Mapping[str, int]) -> None:
        """Store ticks that workers published, with metadata such as the offset."""
        newest = max(tick.issued for tick in ticks)
        before = self.last_tick
        if before is not None and before - DAY < newest < before:
            newest = before  # from a worker that is catching up
        with self._publishing() as connection:
            for tick in ticks:
                _insert_tick(connection, tick)
            for name, value in {**metadata, _LAST_TICK: int(newest.timestamp())}.items():
                set_meta(connection, name, value)

    def read(
        self, first: pd.Timestamp, last: pd.Timestamp, sites: Sequence[str] = (), limit: int = -1
    ) -> pd.DataFrame:
        """Forecasts issued from `first` to `last`, both included, oldest first."""
        # Listing every possible issue time lets SQLite use the whole key (issued, site).
        ((low, high),) = self._rows(
            "SELECT max(?, (SELECT min(issued) FROM forecasts)),"
            " min(?, (SELECT max(issued) FROM forecasts))",
            first.timestamp(),
            last.timestamp(),
        )
        step = _SHORTEST_STEP_SECONDS
        issues: list[int] = []
        if low is not None:
            issues = list(range(ceil_div(int(low), step) * step, int(high) + 1, step))
        chosen, values = (f"AND site {_AMONG}", [json.dumps(list(sites))]) if sites else ("", [])
        query = f"WHERE issued {_AMONG} {chosen} ORDER BY issued, site, time LIMIT ?"
        return self._forecasts(query, json.dumps(issues), *values, limit)

    def numbers(self, issues: pd.DatetimeIndex, names: Sequence[str]) -> Iterator[pd.DataFrame]:
        """A table for each of those ticks that has open hours: `issued, time, site` and `names`."""
        columns = [*_TIMES, "site", *names]
        query = f"SELECT {', '.join(columns)} FROM forecasts WHERE issued = ? AND NOT closed"
        for issued in _seconds(issues):
            if found := self._rows(query, issued):
                rows = pd.DataFrame(found, columns=columns)
                yield rows.assign(
                    **{t: pd.to_datetime(rows[t], unit="s", utc=True) for t in _TIMES}
                )

    def newest(self, sites: Sequence[str] = ()) -> pd.DataFrame:
        """Each site's newest forecasts. Workers publish a step at slightly different moments."""
        chosen, values = (f"WHERE site {_AMONG}", [json.dumps(list(sites))]) if sites else ("", [])
        query = f"WHERE (site, issued) IN (SELECT site, issued FROM newest {chosen})"
        return self._forecasts(f"{query} ORDER BY site, time", *values)

    def hours_of_site(self, site: str, hours: pd.DatetimeIndex) -> pd.DataFrame:
        """By hour: the `actual`, and the forecast as it stood when the hour began."""
        names = ["forecast", "lower", "upper", "usual", "closed"]
        rows = self._rows(
            f"SELECT amount, {', '.join(names)} FROM json_each(?2) AS hours"
            " LEFT JOIN actuals ON actuals.time = value AND actuals.site = ?1"
            " LEFT JOIN forecasts ON issued = value AND forecasts.site = ?1"
            " AND forecasts.time = value ORDER BY hours.key",
            site,
            json.dumps(_seconds(hours)),
        )
        return pd.DataFrame(np.array(rows, float), hours, ["actual", *names])

    def cell_times(self) -> pd.DatetimeIndex:
        """The issue times for which cells' crowds are still kept."""
        rows = self._rows("SELECT DISTINCT issued FROM cells ORDER BY issued")
        return pd.to_datetime([issued for (issued,) in rows], unit="s", utc=True)

    def cells(self, issued: pd.Timestamp) -> pd.DataFrame:
        """Indexed by cell, with `people`, `usual`, `forecast` and `usual_ahead`."""
        parts = self._rows("SELECT rows FROM cells WHERE issued = ?", issued.timestamp())
        if not parts:
            return pd.DataFrame(columns=list(ZONE_FIELDS[:4]), dtype=float).rename_axis("cell")
        cells = pd.concat([unpack(rows) for (rows,) in parts]).set_index("cell")
        return cells[~cells.index.duplicated()]

    def zones(self, first: pd.Timestamp, last: pd.Timestamp) -> pd.DataFrame:
        """`issued, zone` and the `ZONE_FIELDS`, from `first` to `last`, both included."""
        query = "SELECT * FROM zones WHERE issued BETWEEN ? AND ? ORDER BY issued, zone"
        found = self._rows(query, first.timestamp(), last.timestamp())
        rows = pd.DataFrame(found, columns=["issued", "zone", *ZONE_FIELDS])
        rows["issued"] = pd.to_datetime(rows["issued"], unit="s", utc=True)
        return rows.astype(dict.fromkeys(ZONE_FIELDS, float))

    def alerts(
        self, since: pd.Timestamp, limit: int, *, site: str | None = None, briefs: bool = False
    ) -> list[str]:
        """Published alerts as JSON texts, newest first."""
        chosen, values = ("", []) if site is None else ("AND site = ?", [site])
        query = (
            f"SELECT body FROM alerts WHERE issued >= ? AND (? OR kind != 'brief') {chosen}"
            " ORDER BY issued DESC, rowid DESC LIMIT ?"
        )
        return [body for (body,) in self._rows(query, since.timestamp(), briefs, *values, limit)]

    def forget_before(self, issued: pd.Timestamp) -> None:
        """Delete what was published before that time."""
        with self._publishing() as connection:
            for table in ("forecasts", "newest", "zones", "alerts"):
                connection.execute(f"DELETE FROM {table} WHERE issued < ?", (issued.timestamp(),))
            connection.execute("DELETE FROM actuals WHERE time < ?", (issued.timestamp(),))

    def forget_sites(self, sites: Sequence[str]) -> None:
        """Delete all that was published about some sites."""
        ids = json.dumps(list(sites))
        with self._publishing() as connection:
            for table in ("forecasts", "newest", "actuals", "alerts"):
                connection.execute(f"DELETE FROM {table} WHERE site {_AMONG}", (ids,))

    @contextmanager
    def _publishing(self) -> Iterator[sqlite3.Connection]:
        self._migrate()
        with self.database.transaction(write=True) as connection:
            yield connection
            increment_meta(connection, "revision")

    def _migrate(self) -> None:
        """Add the columns that a database of format version 1 lacks. No row is rewritten."""
        if self._is_migrated:
            return
        with self.database.transaction() as connection:
            is_current = not _absent_columns(connection)
        if not is_current:
            with self.database.transaction(write=True) as connection:
                # Asked again, as another process may have won.
                for table, name in _absent_columns(connection):
                    column = f"{name} {_ADDED_TYPES[name]}"
                    connection.execute(f"ALTER TABLE {table} ADD COLUMN {column}")
        self._is_migrated = True

    def _rows(self, query: str, *values: object) -> list[Any]:
        self._migrate()
        with self.database.transaction() as connection:
            return connection.execute(query, values).fetchall()

    def _forecasts(self, condition: str, *values: object) -> pd.DataFrame:
        found = self._rows(f"SELECT * FROM forecasts {condition}", *values)
        rows = pd.DataFrame(found, columns=[*_COLUMNS])
        times = {name: pd.to_datetime(rows[name], unit="s", utc=True) for name in _TIMES}
        types = dict.fromkeys(_FLAGS, bool) | dict.fromkeys(("extra_people", *_ADDED), float)
        rows = rows.assign(**times).astype(types | {"event": "str"}).fillna({"event": ""})
        return rows.assign(busy=rows["busy"] > 0)

    def _time(self, name: str) -> pd.Timestamp | None:
        seconds = self.database.get(name)
        return None if seconds is None else pd.Timestamp(seconds, unit="s", tz="UTC")


def _absent_columns(connection: sqlite3.Connection) -> list[tuple[str, str]]:
    """The table and name of each added column that the database lacks."""
    absent = []
    for table, added in {"forecasts": _ADDED, "zones": _ADDED_TO_ZONES}.items():
        present = {row[1] for row in connection.execute(f"PRAGMA table_info({table})")}
        absent += [(table, name) for name in added if name not in present]
    return absent


def _insert_tick(connection: sqlite3.Connection, tick: Tick) -> int:
    """Returns how many forecasts were new. What is published already is never replaced."""
    issued = int(tick.issued.timestamp())
    set_meta(connection, "target", MEASURES.index(tick.target))

    def values_of(rows: pd.DataFrame, name: str) -> list[Any]:
        if name == "issued":
            return [issued] * len(rows)
        # A tick that an earlier version left in Kafka lacks the added columns.
        if name in (*_ADDED, *_ADDED_TO_ZONES) and name not in rows:
            return [None] * len(rows)
        return _seconds(rows[name]) if name == "time" else rows[name].tolist()

    def insert(conflict: str, table: str, rows: pd.DataFrame, names: Sequence[str]) -> int:
        if rows.empty:
            return 0
        columns = [values_of(rows, name) for name in names]
        query = f"INSERT OR {conflict} INTO {table} VALUES ({', '.join('?' * len(names))})"
        return connection.executemany(query, zip(*columns, strict=True)).rowcount

    insert("REPLACE", "newest", tick.forecasts.drop_duplicates("site"), ("site", "issued"))
    if len(tick.actuals):
        erased = tick.actuals["amount"].isna()  # every receipt of the hour was voided or moved
        insert("REPLACE", "actuals", tick.actuals[~erased], ("time", "site", "amount"))
        keys = (values_of(tick.actuals[erased], name) for name in ("time", "site"))
        query = "DELETE FROM actuals WHERE time = ? AND site = ?"
        connection.executemany(query, zip(*keys, strict=True))
    insert("IGNORE", "zones", tick.zones, ("issued", "zone", *ZONE_FIELDS))
    insert("IGNORE", "alerts", tick.alerts, ("issued", "id", "kind", "site", "zone", "body"))
    if len(tick.cells):
        oldest = issued - CELLS_KEPT.total_seconds()
        connection.execute("DELETE FROM cells WHERE issued < ?", (oldest,))
        cells = issued, tick.part, pack(tick.cells)
        connection.execute("INSERT OR IGNORE INTO cells VALUES (?, ?, ?)", cells)
    return insert("IGNORE", "forecasts", tick.forecasts, _COLUMNS)


def _seconds(times: pd.Series | pd.DatetimeIndex) -> list[int]:
    seconds: list[int] = times.to_numpy("datetime64[s]").view(np.int64).tolist()
    return seconds
