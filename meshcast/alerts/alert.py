"""An alert, as it is published and as the webhook sends it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

import msgspec
import pandas as pd

Kind = Literal["surge", "update", "clear", "brief", "rise", "capacity", "test"]


@dataclass(frozen=True)
class Batches:
    item: str
    batches: int
    start_by: datetime


@dataclass(frozen=True)
class Advice:
    """Empty for a site without the settings."""

    staff: int | None = None
    usual_staff: int | None = None
    prep: tuple[Batches, ...] = ()


@dataclass(frozen=True)
class SiteHour:
    time: datetime
    target: str
    forecast: float
    usual: float
    lower: float
    upper: float
    surge_probability: float
    busy: bool
    degraded: bool
    extra_people: float | None
    advice: Advice
    busy_until: datetime | None = None


@dataclass(frozen=True)
class ZoneNow:
    people: float
    usual: float | None
    forecast: float  # in an hour
    capacity: float | None


@dataclass(frozen=True)
class Alert:
    """About a `site`, with its `hour`, or about a `zone`, with its `crowd`."""

    id: str
    kind: Kind
    name: str
    issued: datetime
    expires: datetime
    site: str | None = None
    zone: str | None = None
    hour: SiteHour | None = None
    crowd: ZoneNow | None = None
    called_off: bool = False  # an all-clear that comes before the surge began
    text: dict[str, str] = field(default_factory=dict)  # by language

    def to_json(self) -> str:
        return msgspec.json.encode(self).decode()


def alert_from(body: str | bytes) -> Alert:
    return msgspec.json.decode(body, type=Alert)


def alert_table(alerts: Sequence[Alert]) -> pd.DataFrame:
    rows = [(alert.id, alert.kind, alert.site, alert.zone, alert.to_json()) for alert in alerts]
    return pd.DataFrame(rows, columns=["id", "kind", "site", "zone", "body"], dtype=object)
