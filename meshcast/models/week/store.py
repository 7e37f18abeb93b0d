"""The stored week, which the web app shows and `serve` renews daily and after an import."""

import json
from dataclasses import fields
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from meshcast.features.calendar import day_date
from meshcast.models.daily.loading import business_day
from meshcast.models.week.planning import events_digest, make_week
from meshcast.models.week.week import Week
from meshcast.workspace.adjustments import adjustments_file
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.storage.files import atomic

_FACTS_KEY = b"meshcast.week"  # in the Parquet file's metadata


def store_week(workspace: WorkspaceDir, week: Week) -> None:
    """Replace the stored week."""
    facts = {field.name: getattr(week, field.name) for field in fields(week)[:-1]}
    table = pa.Table.from_pandas(week.rows, preserve_index=False)
    _path(workspace).parent.mkdir(parents=True, exist_ok=True)
    with atomic(_path(workspace)) as scratch:
        pq.write_table(
            table.replace_schema_metadata({_FACTS_KEY: json.dumps(facts)}),
            scratch,
            compression="zstd",
            write_page_checksum=True,
        )


def stored_week(workspace: WorkspaceDir) -> Week | None:
    """The current week. A damaged one counts as none, and the next one replaces it."""
    try:
        with pq.ParquetFile(_path(workspace), page_checksum_verification=True) as file:
            table = file.read(use_threads=False)
        rows = table.to_pandas()
        rows["time"] = rows["time"].dt.tz_convert(workspace.clock.timezone)
        rows["date"] = rows["date"].dt.as_unit("s")  # Parquet has no seconds
        return Week(**json.loads(table.schema.metadata[_FACTS_KEY]), rows=rows)
    except (OSError, ValueError, KeyError, TypeError):
        return None


def week_cache_key(workspace: WorkspaceDir) -> object:
    """A cache key that changes whenever a week is stored or the adjustments change."""
    paths = (_path(workspace), adjustments_file(workspace).path)
    stats = [path.stat() if path.exists() else None for path in paths]
    return tuple(stat and (stat.st_mtime_ns, stat.st_ino, stat.st_size) for stat in stats)


def refresh_week(workspace: WorkspaceDir, now: pd.Timestamp) -> str:
    """Store the week that starts on the business day of `now`. Returns a line for the log."""
    today = business_day(workspace, now)
    previous = stored_week(workspace)
    inputs = today, workspace.history.revision, events_digest(workspace)
    if previous and (previous.start, previous.revision, previous.events) == inputs:
        return f"the week from {day_date(today)} is stored already"
    week = make_week(workspace, now=now)
    store_week(workspace, week)
    return (
        f"{week.target} by hour at {week.rows['site'].nunique():,} sites from "
        f"{day_date(week.start)}, from POS to {day_date(week.known_until - 1)}"
    )


def _path(workspace: WorkspaceDir) -> Path:
    return workspace.folder / "models" / "week" / "week.parquet"
