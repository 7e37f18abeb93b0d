"""Events as pages show them: near a site in its week, and at their venues on the map."""

import numpy as np
import pandas as pd

from meshcast.clock import DAY, HOUR
from meshcast.features.core.schedule import Schedule
from meshcast.i18n import Locale
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.history.event_versions import going_ahead
from meshcast.workspace.schema import EVENTS

_MAP_AHEAD = 6 * HOUR
_MAP_AFTER = HOUR  # while its crowd is still leaving


def events_between(
    workspace: WorkspaceDir, start: pd.Timestamp, end: pd.Timestamp, site: str | None = None
) -> pd.DataFrame:
    """The events that go ahead in a period, by their start: all, or those that apply to a site."""
    clock = workspace.clock
    schedule = Schedule(clock, going_ahead(workspace.history.read(EVENTS)))
    chosen = np.flatnonzero(
        (schedule.end > clock.minute(start)) & (schedule.start < clock.minute(end))
    )
    if site is not None and len(chosen):
        place = workspace.site_positions().reindex([site])
        chosen = chosen[np.isfinite(schedule.reach(chosen, place)[:, 0])]
    return schedule.rows.iloc[chosen]


def event_texts(events: pd.DataFrame, locale: Locale) -> list[str]:
    """When, what and where, such as "Sat 4 Apr 18:00-21:00: Cup final, Arena"."""
    texts = []
    for event in events.to_dict("records"):
        what = event["name"]
        if pd.notna(event["venue"]):
            what = locale("{}, {}", "{}（{}）", what, event["venue"])
        texts.append(f"{_when(event['start'], event['end'], locale)}: {what}")
    return texts


def event_names_by_hour(
    workspace: WorkspaceDir, events: pd.DataFrame, hours: pd.Series
) -> list[str]:
    """For each hour, given by its start, the names of the `events_between` that are on in it."""
    schedule = Schedule(workspace.clock, events)
    starts = workspace.clock.minutes(hours)[:, None]
    is_on = (schedule.start < starts + 60) & (schedule.end > starts)  # (hour, event)
    names = schedule.rows["name"].to_numpy()
    return [" / ".join(names[of_hour]) for of_hour in is_on]


def map_events(
    workspace: WorkspaceDir, now: pd.Timestamp, locale: Locale
) -> list[tuple[str, float, float]]:
    """The label, latitude and longitude of each place with an event now or in the next hours."""
    events = events_between(workspace, now - _MAP_AFTER, now + _MAP_AHEAD).dropna(subset="lat")
    labels = events.assign(text=event_texts(events, locale)).groupby(["lat", "lon"])["text"]
    places = labels.agg(" / ".join).reset_index()
    return list(zip(places["text"], places["lat"].tolist(), places["lon"].tolist(), strict=True))


def _when(start: pd.Timestamp, end: pd.Timestamp, locale: Locale) -> str:
    start = start.tz_convert(locale.timezone)
    if pd.isna(end):
        return f"{locale.day(start)} {locale.clock(start)}"
    end = end.tz_convert(locale.timezone)
    if start == start.normalize() and end == end.normalize():  # whole days
        first, last = locale.day(start), locale.day(end - HOUR)
        return first if first == last else locale("{} to {}", "{}〜{}", first, last)
    until = locale.clock(end) if end - start < DAY else f"{locale.day(end)} {locale.clock(end)}"
    return locale("{} {}-{}", "{} {}〜{}", locale.day(start), locale.clock(start), until)
