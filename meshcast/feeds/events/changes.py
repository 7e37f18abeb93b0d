"""Works out which stored events a new table cancels or moves, where no id says so."""

import pandas as pd

from meshcast.errors import listing
from meshcast.feeds.events.table import MADE_UP_ID
from meshcast.feeds.files.calendars import OCCURRENCE
from meshcast.workspace.history.event_versions import CANCELLED, going_ahead, merged_events
from meshcast.workspace.schema import EVENTS


def with_changes(
    rows: pd.DataFrame, stored: pd.DataFrame, timezone: str, *, is_file: bool
) -> tuple[pd.DataFrame, list[str]]:
    """The rows to store, with a cancellation of each event that they replace, and notes on that.

    A file lists all of a day's or a series' times, and a message may give them one by one.
    """
    current = going_ahead(stored)
    others = current[~current["id"].isin(rows["id"])]
    notes = []
    cancelled = [_called_off(rows, others)]
    if is_file:
        moved = pd.concat([_moved_within_a_day(rows, others, timezone), _left_series(rows, others)])
        cancelled.append(moved)
        if len(moved):
            notes.append(f"Now at other times, so cancelled at the old: {_named(moved, timezone)}.")
    is_off = rows["status"].notna() & ~rows["id"].isin(stored["id"]) & rows["issued"].isna()
    unknown = rows[is_off & ~rows["name"].isin(cancelled[0]["name"])]
    if len(unknown) and not is_file:
        notes.append(f"Cancelled, but not stored before: {_named(unknown, timezone)}.")
    pairs = current.merge(rows[["id", "name", "start"]], on="id", suffixes=("", "_new"))
    replaced = pairs[(pairs["name"] != pairs["name_new"]) & (pairs["start"] != pairs["start_new"])]
    if len(replaced):
        notes.append(f"Replaced by other events with the same id: {_named(replaced, timezone)}.")
    if not sum(map(len, cancelled)):
        return rows, notes
    added = EVENTS.conform(pd.concat(cancelled).assign(status=CANCELLED).reset_index(drop=True))
    return merged_events(pd.concat([added, rows], ignore_index=True)), notes


def _called_off(rows: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
    """The events that a cancellation means by their name and start alone."""
    is_bare = rows["id"].str.startswith(MADE_UP_ID) & rows["venue"].isna() & rows["site"].isna()
    cancellations = rows.loc[rows["status"].notna() & is_bare, ["name", "start", "issued"]]
    return others.drop(columns="issued").merge(cancellations, on=["name", "start"])


def _moved_within_a_day(rows: pd.DataFrame, others: pd.DataFrame, timezone: str) -> pd.DataFrame:
    """The events without an id whose name and place the rows have on the same day."""

    def without_ids(events: pd.DataFrame) -> pd.DataFrame:
        chosen = events[events["id"].str.startswith(MADE_UP_ID) & events["status"].isna()]
        return chosen.assign(day=chosen["start"].dt.tz_convert(timezone).dt.date)

    same = ["name", "venue", "site", "day"]
    new = without_ids(rows)[[*same, "issued"]].drop_duplicates(same)
    return without_ids(others).drop(columns="issued").merge(new, on=same)


def _left_series(rows: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
    """The occurrences that a calendar's series no longer has, from its first listed day on."""

    def series_of(events: pd.DataFrame) -> pd.Series:
        return events["id"].str.replace(f"{OCCURRENCE}.*", "", regex=True)

    first = rows["start"].groupby(series_of(rows)).min() - pd.Timedelta(days=1)
    left = others["start"] >= first.reindex(series_of(others)).set_axis(others.index)
    return others[left].drop(columns="issued")


def _named(events: pd.DataFrame, timezone: str) -> str:
    starts = events["start"].dt.tz_convert(timezone)
    pairs = zip(events["name"], starts, strict=True)
    return listing(f"{name} ({start:%Y-%m-%d %H:%M})" for name, start in pairs)
