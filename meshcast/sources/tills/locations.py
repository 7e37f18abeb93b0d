"""A till's locations, and the sites that they become."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from meshcast.feeds.layouts.headers import header_key
from meshcast.sources.failures import Reason, SourceError
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.history.daily import business_days

_SAME_AMOUNT = 0.005  # half of the smallest coin
_DAY_MINUTES = 1440
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")

SiteFields = dict[str, str | float]  # by column of `sites`


@dataclass(frozen=True)
class Period:
    """A span in which a location is open. Times are local, as H:MM with or without seconds."""

    weekday: int  # Monday is 0
    opens: str
    closes: str

    def minutes(self) -> tuple[int, int]:
        """After midnight. A period that ends on the next day ends after 1,440."""
        start = _minutes(self.opens)
        end = _minutes(self.closes)
        return start, end if end > start else end + _DAY_MINUTES


@dataclass(frozen=True)
class Location:
    """A shop as its till lists it."""

    id: str
    name: str
    trades: bool = True  # not if it has closed down, or is a warehouse
    lat: float | None = None
    lon: float | None = None
    timezone: str | None = None
    currency: str | None = None
    periods: Sequence[Period] = ()

    def site_fields(self) -> SiteFields:
        """The columns of `sites` that the till knows."""
        fields: SiteFields = {"name": self.name}
        if self.lat is not None and self.lon is not None and (self.lat or self.lon):
            fields |= {"lat": self.lat, "lon": self.lon}
        return fields | opening_hours(self.periods)


def opening_hours(periods: Sequence[Period]) -> SiteFields:
    """A site has one span for the whole week, so this is the one that covers every period.

    >>> opening_hours([Period(4, "8:30:00", "14:00:00"), Period(5, "17:00", "01:00")])
    {'opens': '08:30', 'closes': '25:00', 'closed_days': 'Mon, Tue, Wed, Thu, Sun'}
    """
    try:
        spans = [period.minutes() for period in periods]
    except ValueError:
        return {}  # forecasts learn the hours from sales, so unreadable ones stop nothing
    if not spans:
        return {}
    start = min(start for start, _ in spans)
    end = max(end for _, end in spans)
    if end - start >= _DAY_MINUTES or end > 1.5 * _DAY_MINUTES:
        return {"opens": "00:00", "closes": "24:00", "closed_days": ""}
    open_days = {period.weekday for period in periods}
    closed = ", ".join(name for day, name in enumerate(_WEEKDAYS) if day not in open_days)
    return {"opens": _clock_text(start), "closes": _clock_text(end), "closed_days": closed}


def stated_sites(entries: Sequence[str], locations: Sequence[Location]) -> dict[str, str]:
    """Sites by location, from the option `site`."""
    stated = {}
    for entry in entries:
        location, separator, site = (part.strip() for part in entry.partition("="))
        if not separator and len(locations) == 1:
            site = location
            location = locations[0].id
        if not site:
            ids = ", ".join(f"{found.id} ({found.name})" for found in locations)
            cause = f'Write --site "{entry}" as LOCATION=SITE. The locations are {ids}.'
            raise SourceError(Reason.SETTINGS, cause)
        stated[location] = site
    return stated


def sites_named_alike(locations: Sequence[Location], sites: pd.DataFrame) -> dict[str, str]:
    """By location, the one stored site that has its name, as an id or a name, or else its id."""
    ids = sites["site"].map(header_key)
    names = sites["name"].fillna("").map(header_key)
    uses = Counter(header_key(location.name) for location in locations)
    found = {}
    for location in locations:
        name = header_key(location.name)
        tests = [ids == name, names == name] if name and uses[name] == 1 else []
        for matches in (*tests, sites["site"] == location.id):
            if matches.sum() == 1:
                found[location.id] = sites.loc[matches, "site"].iloc[0]
                break
    return found


def sites_with_same_sales(
    fetched: pd.DataFrame, stored_days: pd.DataFrame, workspace: WorkspaceDir
) -> dict[str, str]:
    """By location, the one site whose total equals the location's on some day, to the coin.

    `fetched` are POS rows with the location as their site. `stored_days` has `date, site, sales`.
    """
    days = business_days(fetched, workspace.clock, workspace.settings.day_start_hour)
    totals = fetched.assign(day=days).groupby(["site", "day"], as_index=False)[["sales"]].sum()
    stored = stored_days.assign(day=stored_days["date"].to_numpy("datetime64[D]").astype(np.int64))
    both = totals.merge(stored, on="day", suffixes=("", "_stored"))
    is_same = (both["sales"] > 0) & ((both["sales"] - both["sales_stored"]).abs() < _SAME_AMOUNT)
    pairs = both.loc[is_same, ["site", "site_stored"]].drop_duplicates()
    repeats = pairs.duplicated("site", keep=False) | pairs.duplicated("site_stored", keep=False)
    return dict(pairs[~repeats].itertuples(index=False))


def new_site_id(location: Location, taken: Mapping[str, str]) -> str:
    """The location's name, which is what the till's CSV has too, unless another has taken it."""
    return f"{location.name} {location.id}" if location.name in taken.values() else location.name


def changed_fields(now: SiteFields, before: SiteFields, stored: Mapping[str, object]) -> SiteFields:
    """What to store of a site, given what its till says `now` and said `before`.

    A stored value that did not come from the till is the user's own, and stays.
    """

    def is_tills(name: str) -> bool:
        value = stored.get(name)
        return value is None or value == before.get(name)

    # A position and opening hours each make sense only whole.
    groups = (("name",), ("lat", "lon"), ("opens", "closes", "closed_days"))
    return {
        name: now[name]
        for group in groups
        if all(map(is_tills, group))
        for name in group
        if name in now and now[name] != stored.get(name, "")
    }


def _minutes(text: str) -> int:
    hours, minutes, *_ = text.split(":")
    return int(hours) * 60 + int(minutes)


def _clock_text(minutes: int) -> str:
    return f"{minutes // 60:02}:{minutes % 60:02}"
