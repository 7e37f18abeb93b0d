"""Settings: when to alert, what to advise, and where to send it."""

import re
from typing import Annotated, Literal, Self

import pandas as pd
from pydantic import AfterValidator, Field, model_validator

from meshcast.arrays import Bools
from meshcast.i18n import Language
from meshcast.workspace.opening import clock_minutes
from meshcast.workspace.settings.section import Section

Sensitivity = Literal["low", "normal", "high"]
ChannelType = Literal["slack", "line", "teams", "webhook", "email", "apprise"]
EVERY = "*"
_REQUIRED_FIELDS = {
    "slack": ("url_env",),
    "teams": ("url_env",),
    "line": ("token_env", "to"),
    "webhook": ("url_env", "secret_env"),
    "email": ("url_env", "to"),
    "apprise": ("url_env",),
}


def quiet_minutes(text: str) -> tuple[int, int]:
    """The first quiet minute of the day and how many follow.

    >>> quiet_minutes("22:00-07:30")
    (1320, 570)
    """
    if not text:
        return 0, 0
    try:
        start, end = (clock_minutes(part.strip()) for part in re.split("[-–~〜～]", text))
    except ValueError:
        raise ValueError(f'"{text}" is not a span of hours like 22:00-07:00') from None
    return start % 1440, (end - start - 1) % 1440 + 1


def _readable_hours(text: str) -> str:
    quiet_minutes(text)
    return text


def _variable_name(text: str) -> str:
    if not re.fullmatch(r"[A-Z_][A-Z0-9_]*", text):  # not echoed, as it may be the secret itself
        raise ValueError("must name an environment variable, in capitals, that holds the secret")
    return text


QuietHours = Annotated[str, AfterValidator(_readable_hours)]
Variable = Annotated[str, AfterValidator(_variable_name)]


class AlertOverrides(Section):
    """Alert settings that override the general ones for one site or zone."""

    sensitivity: Sensitivity | None = None
    quiet_hours: QuietHours | None = None
    daily_cap: int | None = Field(default=None, ge=0)


class Prep(Section):
    """An item that is made in batches, `minutes` before it is needed."""

    item: str = Field(min_length=1)
    units_per_sales: float = Field(gt=0)
    batch_size: float = Field(gt=0)
    minutes: int = Field(ge=0, le=1440)
    sites: tuple[str, ...] = (EVERY,)


class Channel(Section):
    """Somewhere to send alerts. With neither `sites` nor `zones`, it gets every alert.

    The `_env` fields name environment variables, so that no secret is in the settings.
    """

    name: str = Field(min_length=1)
    type: ChannelType
    url_env: Variable | None = None
    token_env: Variable | None = None
    secret_env: Variable | None = None
    to: str | None = None
    sender: str | None = None  # of e-mail; by default the user that logs in
    sites: tuple[str, ...] = ()
    zones: tuple[str, ...] = ()
    language: Language | None = None
    briefs: bool = False
    morning_brief: bool = False
    quiet_alerts: bool = False

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if lacking := [name for name in _REQUIRED_FIELDS[self.type] if not getattr(self, name)]:
            raise ValueError(f"a {self.type} channel needs {' and '.join(lacking)}")
        return self

    def wants(self, kind: str) -> bool:
        """Whether this channel gets that kind of alert. Three kinds must be asked for."""
        asked = {"brief": self.briefs, "morning": self.morning_brief, "quiet": self.quiet_alerts}
        return asked.get(kind, True)

    def follows(self, site: str | None, zone: str | None) -> bool:
        """Whether this channel gets the alerts of that site, or else of that zone."""
        chosen, subject = (self.zones, zone) if site is None else (self.sites, site)
        return not (self.sites or self.zones) or subject in chosen or EVERY in chosen


class AlertSettings(Section):
    """When to alert, what to advise, and where to send it."""

    sensitivity: Sensitivity = Field(default="normal", description="low, normal or high")
    quiet_hours: QuietHours = Field(default="", description='of sites, such as "22:00-07:00"')
    daily_cap: int = Field(default=4, ge=0, description="alerts and updates per site or zone")
    capacity_share: float = Field(default=0.9, gt=0, description="at which a zone is nearly full")
    sites: dict[str, AlertOverrides] = Field(default={}, description="[alerts.sites.ID] overrides")
    zones: dict[str, AlertOverrides] = Field(
        default={}, description="[alerts.zones.NAME] overrides"
    )
    prep: tuple[Prep, ...] = Field(default=(), description="an [[alerts.prep]] for each item")
    channels: tuple[Channel, ...] = Field(default=(), description="an [[alerts.channels]] each")

    @model_validator(mode="after")
    def _distinct_channels(self) -> Self:
        if len({channel.name for channel in self.channels}) < len(self.channels):
            raise ValueError("two channels have the same name")
        return self

    def wanting(self, kind: str, site_ids: pd.Index) -> Bools:
        """Which of the sites are followed by a channel that wants that kind of alert."""
        wanted: set[str] = set()
        for channel in self.channels:
            if channel.wants(kind):
                wanted.update(channel.sites if channel.sites or channel.zones else (EVERY,))
        return site_ids.isin(wanted) | (EVERY in wanted)
