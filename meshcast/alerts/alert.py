"""An alert, as it is published and as the webhook sends it.

The class and field names are part of the public message format.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Literal

import msgspec
import pandas as pd

# A "surge" announces a rush at a site.
Kind = Literal["surge", "update", "clear", "brief", "rise", "capacity", "test", "quiet", "morning"]
# The label of an hour. "silent" means that the site's POS is overdue, so nothing is advised.
State = Literal["busy", "quiet", "normal", "silent", "closed"]


@dataclass(frozen=True)
class Batches:
    """How many batches of an item to prepare, and when to start."""

    item: str
    batches: int
    start_by: datetime


@dataclass(frozen=True)
class Advice:
    """Staff and preparation for one hour. Empty for a site without the settings for them."""

    staff: int | None = None
    usual_staff: int | None = None
    prep: tuple[Batches, ...] = ()


@dataclass(frozen=True)
class SiteHour:
    """One site's forecast for one hour. Amounts are in the unit of `target`."""

    time: datetime  # the start of the hour
    target: str  # what is forecast, such as "sales"
    forecast: float
    usual: float
    lower: float
    upper: float
    surge_probability: float
    busy: bool
    degraded: bool  # a feed was late
    extra_people: float | None  # people nearby, less the usual number
    advice: Advice
    busy_until: datetime | None = None  # the end of the last busy hour in a row
    # Alerts that an earlier release stored have none of the following.
    state: State | None = None
    rush_probability: float | None = None
    quiet_until: datetime | None = None  # the end of the last quiet hour in a row
    model_forecast: float | None = None  # only if a manager has adjusted `forecast`
    note: str = ""  # the manager's
    event: str = ""  # the name of the event that changes the hour most
    event_effect: float = 0  # what events add to the model's forecast


@dataclass(frozen=True)
class Shift:
    """Hours in a row that need the same number of staff."""

    start: datetime
    end: datetime
    staff: int


@dataclass(frozen=True)
class SiteDay:
    """One site's forecast for a business day. Amounts are in the unit of `target`."""

    date: date
    target: str
    forecast: float
    usual: float
    peak_time: datetime  # the start of the busiest hour
    peak_forecast: float
    silent: bool  # POS is overdue, so there is no advice
    shifts: tuple[Shift, ...]
    labour_hours: int | None
    model_forecast: float | None  # only if a manager has adjusted `forecast`
    notes: tuple[str, ...]


@dataclass(frozen=True)
class ZoneNow:
    """The number of people in a zone."""

    people: float
    usual: float | None
    forecast: float  # in an hour
    capacity: float | None
    lower: float | None = None  # with `upper`, the 80% range of the forecast
    upper: float | None = None
    capacity_probability: float | None = None  # of being at capacity or over it in an hour


@dataclass(frozen=True)
class Alert:
    """An alert about a `site`, with its `hour` or `day`, or about a `zone`, with its `crowd`."""

    id: str
    kind: Kind
    name: str  # of the site or zone, for display
    issued: datetime
    expires: datetime  # it is not sent after this
    site: str | None = None
    zone: str | None = None
    hour: SiteHour | None = None
    crowd: ZoneNow | None = None
    called_off: bool = False  # an all-clear that comes before the surge began
    text: dict[str, str] = field(default_factory=dict)  # by language
    day: SiteDay | None = None

    def to_json(self) -> str:
        return msgspec.json.encode(self).decode()


def alert_from_json(body: str | bytes) -> Alert:
    return msgspec.json.decode(body, type=Alert)


def alert_table(alerts: Sequence[Alert]) -> pd.DataFrame:
    """A row for each alert: `id, kind, site, zone`, and the whole alert as JSON in `body`."""
    rows = [(alert.id, alert.kind, alert.site, alert.zone, alert.to_json()) for alert in alerts]
    return pd.DataFrame(rows, columns=["id", "kind", "site", "zone", "body"], dtype=object)
