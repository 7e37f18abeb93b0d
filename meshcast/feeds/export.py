"""Stored history back out, in canonical columns on the workspace's clock."""

from collections.abc import Iterator

import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.progress import Progress, quietly
from meshcast.workspace.hourly import hourly_totals, with_quiet_hours
from meshcast.workspace.schema import MEASURES, POPULATION, POS, Kind
from meshcast.workspace.store import Store

_WEEK_HOURS = 7 * 24


def exported(
    store: Store, kind: Kind, *, as_stored: bool = False, progress: Progress = quietly
) -> Iterator[pd.DataFrame]:
    """One or more tables with the same columns. POS comes as hourly totals unless `as_stored`."""
    extent = store.history.extent(kind)
    if extent is None:
        raise MeshcastError(f"There is no {kind.name} data yet. Add some with `meshcast import`.")
    names = [name for name in kind.names if name in extent.filled and name != "grain"]
    if kind is POPULATION:
        piece = pd.Timedelta(hours=store.history.hours_at_once(kind, _WEEK_HOURS))
        starts = list(pd.date_range(extent.first, extent.last, freq=piece))
        for start in progress(starts, "Exporting"):
            yield _local(
                store, store.history.read(kind, start, start + piece).astype({"cell": "str"})
            )
        return
    rows = store.history.read(kind)
    daily = rows["grain"] == "day" if kind is POS else None
    if daily is not None and not as_stored and not daily.all():
        hourly = hourly_totals(rows, store.clock)
        hourly = with_quiet_hours(hourly, store.clock, store.settings.day_start_hour)
        yield hourly[["time", "site", *(name for name in MEASURES if name in extent.filled)]]
        return
    rows = _local(store, rows[names])
    if daily is not None and daily.any():
        rows.insert(0, "date", rows["time"].dt.strftime("%Y-%m-%d").where(daily))
        rows = (
            rows.drop(columns="time") if daily.all() else rows.assign(time=rows["time"].mask(daily))
        )
    yield rows


def _local(store: Store, rows: pd.DataFrame) -> pd.DataFrame:
    times = [name for name in ("time", "issued") if name in rows]
    return rows.assign(**{name: rows[name].dt.tz_convert(store.clock.timezone) for name in times})
