"""Stored history back out, in canonical columns on the workspace's clock."""

from collections.abc import Iterator

import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.progress import Progress, quietly
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.history.hourly import hourly_totals, with_quiet_hours
from meshcast.workspace.schema import MEASURES, POPULATION, POS, Kind

_WEEK_HOURS = 7 * 24


def exported(
    workspace: WorkspaceDir, kind: Kind, *, as_stored: bool = False, progress: Progress = quietly
) -> Iterator[pd.DataFrame]:
    """One or more tables with the same columns. POS comes as hourly totals unless `as_stored`."""
    extent = workspace.history.extent(kind)
    if extent is None:
        raise MeshcastError(f"There is no {kind.name} data yet. Add some with `meshcast import`.")
    names = [name for name in kind.names if name in extent.filled and name != "grain"]
    if kind is POPULATION:
        piece = pd.Timedelta(hours=workspace.history.hours_at_once(kind, _WEEK_HOURS))
        starts = list(pd.date_range(extent.first, extent.last, freq=piece))
        for start in progress(starts, "Exporting"):
            yield _local(
                workspace,
                workspace.history.read(kind, start, start + piece).astype({"cell": "str"}),
            )
        return
    rows = workspace.history.read(kind)
    daily = rows["grain"] == "day" if kind is POS else None
    if daily is not None and not as_stored and not daily.all():
        hourly = hourly_totals(rows, workspace.clock)
        hourly = with_quiet_hours(hourly, workspace.clock, workspace.settings.day_start_hour)
        yield hourly[["time", "site", *(name for name in MEASURES if name in extent.filled)]]
        return
    rows = _local(workspace, rows[names])
    if daily is not None and daily.any():
        rows.insert(0, "date", rows["time"].dt.strftime("%Y-%m-%d").where(daily))
        rows = (
            rows.drop(columns="time") if daily.all() else rows.assign(time=rows["time"].mask(daily))
        )
    yield rows


def _local(workspace: WorkspaceDir, rows: pd.DataFrame) -> pd.DataFrame:
    times = [name for name in ("time", "issued") if name in rows]
    return rows.assign(
        **{name: rows[name].dt.tz_convert(workspace.clock.timezone) for name in times}
    )
