"""Published forecasts. Each is stored once, under its site, hour and issue time."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from meshcast.workspace.database import Database, set_meta

CAUSES = ("crowd", "pace", "weather", "calendar", "history")
REASONS = tuple(f"why_{cause}" for cause in CAUSES)
_TIMES = ("issued", "time")
_FLAGS = ("degraded", "closed")
_TEXTS = ("site", "missing", "basis", "model")
_NUMBERS = ("forecast", "lower", "upper", "surge_probability", "usual", *REASONS)
_BEFORE_CALIBRATION = ("raw_lower", "raw_upper")
_COLUMNS = (*_TIMES, *_FLAGS, *_TEXTS, *_NUMBERS, *_BEFORE_CALIBRATION)
_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS forecasts (
    {", ".join(f"{name} INTEGER NOT NULL" for name in (*_TIMES, *_FLAGS))},
    {", ".join(f"{name} TEXT NOT NULL" for name in _TEXTS)},
    {", ".join(f"{name} REAL NOT NULL" for name in (*_NUMBERS, *_BEFORE_CALIBRATION))},
    PRIMARY KEY (issued, site, time)
) WITHOUT ROWID;
"""
_LAST_TICK = "last_tick"
_LAST_RETRAINING = "last_retraining"


class Served:
    def __init__(self, path: Path) -> None:
        self._database = Database(path, _SCHEMA)

    @property
    def last_tick(self) -> pd.Timestamp | None:
        """The issue time of the most recently published forecasts."""
        return self._time(_LAST_TICK)

    @property
    def last_retraining(self) -> pd.Timestamp | None:
        """When the service last set out to retrain, whatever came of it."""
        return self._time(_LAST_RETRAINING)

    @last_retraining.setter
    def last_retraining(self, time: pd.Timestamp) -> None:
        with self._database.transaction(write=True) as connection:
            set_meta(connection, _LAST_RETRAINING, int(time.timestamp()))

    def publish(self, issued: pd.Timestamp, forecasts: pd.DataFrame) -> int:
        """Store one tick, whole or not at all. Returns how many of its forecasts were new."""
        seconds = {
            name: forecasts[name].to_numpy("datetime64[s]").view(np.int64) for name in _TIMES
        }
        columns = [(seconds[name] if name in seconds else forecasts[name]) for name in _COLUMNS]
        insert = f"INSERT OR IGNORE INTO forecasts VALUES ({', '.join('?' * len(_COLUMNS))})"
        with self._database.transaction(write=True) as connection:
            rows = zip(*(column.tolist() for column in columns), strict=True)
            stored = connection.executemany(insert, rows).rowcount
            set_meta(connection, _LAST_TICK, int(issued.timestamp()))
        return max(stored, 0)

    def read(
        self, first: pd.Timestamp, last: pd.Timestamp, sites: Sequence[str] = (), limit: int = -1
    ) -> pd.DataFrame:
        """Forecasts issued from `first` to `last`, both included, oldest first."""
        chosen = f"AND site IN ({', '.join('?' * len(sites))})" if sites else ""
        issues = "issued = ?1 AND ?1 = ?2" if first == last else "issued BETWEEN ?1 AND ?2"
        query = (
            f"SELECT * FROM forecasts WHERE {issues} {chosen} ORDER BY issued, site, time LIMIT ?"
        )
        with self._database.transaction() as connection:
            values = (first.timestamp(), last.timestamp(), *sites, limit)
            rows = pd.DataFrame(connection.execute(query, values).fetchall(), columns=[*_COLUMNS])
        times = {name: pd.to_datetime(rows[name], unit="s", utc=True) for name in _TIMES}
        return rows.assign(**times).astype(dict.fromkeys(_FLAGS, bool))

    def forget_before(self, issued: pd.Timestamp) -> None:
        with self._database.transaction(write=True) as connection:
            connection.execute("DELETE FROM forecasts WHERE issued < ?", (issued.timestamp(),))

    def _time(self, name: str) -> pd.Timestamp | None:
        seconds = self._database.get(name)
        return None if seconds is None else pd.Timestamp(seconds, unit="s", tz="UTC")
