"""The settings in a workspace's `meshcast.toml`."""

from pathlib import Path
from typing import Any, Literal, TypeVar
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import tomlkit
from pydantic import Field, ValidationError, field_validator
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import AbstractTable, AoT

from meshcast.errors import MeshcastError
from meshcast.i18n import Language, Locale, currency_of, is_currency
from meshcast.workspace.settings.alerts import AlertSettings
from meshcast.workspace.settings.countries import standard_code
from meshcast.workspace.settings.daily import Daily
from meshcast.workspace.settings.imports import Imports
from meshcast.workspace.settings.items import Items
from meshcast.workspace.settings.kafka import Kafka
from meshcast.workspace.settings.section import Section, day_range
from meshcast.workspace.settings.sources import SourceName, SourceSettings

Checked = TypeVar("Checked", bound=Section)
POPULATION_STEPS = (5, 10, 15, 20, 30, 60)
_CUSTOMARY_DAYS_OFF = {"JP": ("08-13..08-16", "12-29..01-03")}  # Obon and the year-end break


class Delays(Section):
    """How long after the fact each feed arrives."""

    population_minutes: int = Field(
        default=0, ge=0, le=1440, description="after the reading's time"
    )
    weather_minutes: int = Field(
        default=0, ge=0, le=1440, description="after `issued`, or else `time`"
    )
    pos_minutes: int = Field(default=0, ge=0, le=60 * 1440, description="after the end of the hour")


class Serving(Section):
    """The live service."""

    deadline_seconds: float = Field(default=120, ge=0, description="wait for an incomplete step")
    keep_forecast_days: int = Field(default=35, ge=15, description="published forecasts are kept")
    retrain_days: float = Field(
        default=7, ge=0, description="between retrainings; 0 turns them off"
    )
    holdout_days: int = Field(
        default=3, ge=1, description="on which a new model must match the old"
    )
    requests_per_second: float = Field(
        default=100, gt=0, description="per token or address; ten seconds' worth may come at once"
    )
    map_tiles: str | None = Field(
        default=None,
        pattern=r"^https?://[\w.{}:-]+/\S*$",
        description="a base map, as https://host/{z}/{x}/{y}.png",
    )
    map_attribution: str | None = Field(default=None, description="the base map's credit")


class Settings(Section):
    """The whole of `meshcast.toml`. Each field's description is written beside it by `init`."""

    timezone: str = Field(description="the clock of the sites and of times without an offset")
    country: str = Field(description="whose public holidays apply, as CC or CC-SUBDIVISION")
    population_step_minutes: int = Field(
        default=10, description="between readings, and between forecasts"
    )
    target: Literal["auto", "sales", "visitors", "quantity"] = Field(
        default="auto",
        description="what to forecast; auto is the first of sales, visitors, quantity",
    )
    day_start_hour: int = Field(default=0, ge=0, le=12, description="when a business day begins")
    days_off: tuple[str, ...] = Field(
        default=(), description="besides public holidays: MM-DD, YYYY-MM-DD, or FIRST..LAST"
    )
    language: Language = Field(default="en", description="of alerts and reports: en or ja")
    currency: str | None = Field(default=None, description="such as JPY; by default the country's")
    sources: dict[SourceName, SourceSettings] = Field(
        default={}, description="a [sources.NAME] each, written by `meshcast connect`"
    )
    delays: Delays = Delays()
    serving: Serving = Serving()
    alerts: AlertSettings = AlertSettings()
    kafka: Kafka = Kafka()
    imports: Imports = Imports()
    daily: Daily = Daily()
    items: Items = Items()

    @field_validator("timezone")
    @classmethod
    def _known_timezone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f'"{name}" is not a time zone; use one like Asia/Tokyo') from None
        return name

    @field_validator("country")
    @classmethod
    def _known_country(cls, code: str) -> str:
        return standard_code(code)

    @field_validator("population_step_minutes")
    @classmethod
    def _divides_the_hour(cls, minutes: int) -> int:
        if minutes not in POPULATION_STEPS:
            raise ValueError(f"must be one of {', '.join(map(str, POPULATION_STEPS))}")
        return minutes

    @field_validator("days_off")
    @classmethod
    def _readable_days(cls, entries: tuple[str, ...]) -> tuple[str, ...]:
        for entry in entries:
            day_range(entry)
        return entries

    @field_validator("currency")
    @classmethod
    def _known_currency(cls, code: str | None) -> str | None:
        if code is not None and not is_currency(code):
            raise ValueError(f'"{code}" is not a currency; use a code like JPY')
        return code

    def locale(self, language: Language | None = None) -> Locale:
        """How to word and format things for a reader, by default in the workspace's language."""
        currency = self.currency or currency_of(self.country.partition("-")[0])
        return Locale(language or self.language, currency, self.timezone)

    def with_pos_delay(self, minutes: int) -> "Settings":
        delays = self.delays.model_copy(update={"pos_minutes": minutes})
        return self.model_copy(update={"delays": delays})


def new_settings(timezone: str, country: str, population_step_minutes: int) -> Settings:
    """The settings of a new workspace, with its country's defaults."""
    checked = validated(Settings, {"timezone": timezone, "country": country}, "")
    territory = checked.country.partition("-")[0]
    values = {
        "language": "ja" if territory == "JP" else "en",
        "timezone": timezone,
        "country": country,
        "population_step_minutes": population_step_minutes,
        "days_off": _CUSTOMARY_DAYS_OFF.get(territory, ()),
    }
    return validated(Settings, values, "")


def read_settings(path: Path) -> Settings:
    try:
        return settings_from(path.read_text(encoding="utf-8-sig"), str(path))
    except UnicodeDecodeError as error:
        raise MeshcastError(f"{path} is not valid TOML in UTF-8: {error}") from None


def settings_from(text: str, source: str) -> Settings:
    """Parse and check TOML. `source` names it in errors."""
    try:
        return validated(Settings, tomlkit.parse(text).unwrap(), f"{source}: ")
    except TOMLKitError as error:
        raise MeshcastError(f"{source} is not valid TOML in UTF-8: {error}") from None


def settings_text(settings: Settings) -> str:
    """The settings as TOML, each with its meaning beside it."""

    def table(section: Section) -> Any:
        result = tomlkit.table()
        for name, field in type(section).model_fields.items():
            value = getattr(section, name)
            if isinstance(value, Section):
                result.add(name, table(value))
            elif value is None or value in ((), {}):
                # Left out, so that a table of this name can be added at the end of the file.
                result.add(tomlkit.comment(f"{name}: {field.description}"))
            else:
                plain = section.model_dump(mode="json", exclude_none=True)[name]
                item = tomlkit.item(plain)
                if not isinstance(item, AbstractTable | AoT):
                    item.comment(field.description or "")
                result.add(name, item)
        return result

    return tomlkit.dumps(table(settings))


def validated(section: type[Checked], values: dict[str, Any], place: str) -> Checked:
    """Build a section, or raise `MeshcastError` naming `place` and the first bad setting."""
    try:
        return section.model_validate(values)
    except ValidationError as error:
        problem = error.errors()[0]
        name = ".".join(map(str, problem["loc"]))
        cause = problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "extra_forbidden":
            cause = "there is no such setting"
        raise MeshcastError(f"{place}{name}: {cause}.") from None
