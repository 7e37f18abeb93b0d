"""Exports stored history in canonical columns, with times in the workspace's time zone."""

from collections.abc import Iterator

import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.progress import Progress, quietly
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.history.hourly import hourly_totals, with_quiet_hours
from meshcast.workspace.schema import EVENTS, MEASURES, POPULATION, POS, Kind

_WEEK_HOURS = 7 * 24  # the most population that is exported as one table


def export_history(
    workspace: WorkspaceDir, kind: Kind, *, as_stored: bool = False, progress: Progress = quietly
) -> Iterator[pd.DataFrame]:
    """All history of a kind, as one or more tables with the same columns.

    POS comes as hourly totals, unless `as_stored` is set or there are only daily totals.
    """
    extent = workspace.history.extent(kind)
    if extent is None:
        raise MeshcastError(f"There is no {kind.name} data yet. Add some with `meshcast import`.")
    if kind is POPULATION:  # too large to hold at once
        period = pd.Timedelta(hours=workspace.history.hours_at_once(kind, _WEEK_HOURS))
        starts = list(pd.date_range(extent.first, extent.last, freq=period))
        for start in progress(starts, "Exporting"):
            rows = workspace.history.read(kind, start, start + period)
            yield _with_local_times(workspace, rows.astype({"cell": "str"}))
        return
    rows = workspace.history.read(kind)
    if kind is EVENTS:
        rows = rows.sort_values("start", kind="stable", ignore_index=True)
    names = [name for name in kind.names_in_files if name in extent.filled]
    if kind is not POS:
        yield _with_local_times(workspace, rows[names])
        return
    is_daily = rows["grain"] == "day"
    if as_stored or is_daily.all():
        yield _with_dates(_with_local_times(workspace, rows[names]), is_daily)
        return
    hourly = hourly_totals(rows, workspace.clock)
    hourly = with_quiet_hours(
        hourly,
        workspace.clock,
        workspace.settings.day_start_hour,
        workspace.history.complete_until(),
    )
    yield hourly[["time", "site", *(name for name in MEASURES if name in extent.filled)]]


def _with_dates(rows: pd.DataFrame, is_daily: pd.Series) -> pd.DataFrame:
    """Give daily totals a `date` and no `time`, so that they import as daily totals again."""
    if not is_daily.any():
        return rows
    rows.insert(0, "date", rows["time"].dt.strftime("%Y-%m-%d").where(is_daily))
    if is_daily.all():
        return rows.drop(columns="time")
    return rows.assign(time=rows["time"].mask(is_daily))


def _with_local_times(workspace: WorkspaceDir, rows: pd.DataFrame) -> pd.DataFrame:
    times = [name for name in ("time", "start", "end", "issued") if name in rows]
    return rows.assign(
        **{name: rows[name].dt.tz_convert(workspace.clock.timezone) for name in times}
    )
