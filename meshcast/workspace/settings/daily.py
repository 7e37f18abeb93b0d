"""Settings: the daily plan."""

from typing import Annotated, Literal

import holidays
from pydantic import Field, field_validator

from meshcast.workspace.date_rules import parse_rule
from meshcast.workspace.settings.section import Section


class Daily(Section):
    """The daily plan."""

    target: Literal["auto", "visitors", "parties", "quantity", "sales"] = Field(
        default="auto", description="auto is `target` above, or else visitors, sales, quantity"
    )
    paydays: tuple[Annotated[int, Field(ge=1, le=31)], ...] | None = Field(
        default=None, description="days of the month; by default [25] in Japan and [31] elsewhere"
    )
    foreign_holidays: tuple[str, ...] | None = Field(
        default=None,
        description='countries whose long holidays count, or date rules; in Japan ["CN", "KR"]',
    )
    cash_payments: tuple[str, ...] = Field(
        default=("cash", "現金"), description="how the payment column says cash"
    )
    importance_threshold: float = Field(
        default=0.03, ge=0, le=1, description="the least share of a feature that a plan lists"
    )
    events: dict[str, tuple[str, ...]] = Field(
        default={}, description='your own event days, as in events = { Sale = "day 20" }'
    )

    @field_validator("foreign_holidays")
    @classmethod
    def _countries_or_rules(cls, entries: tuple[str, ...] | None) -> tuple[str, ...] | None:
        for entry in entries or ():
            if not entry.isalpha():
                parse_rule(entry)
            elif entry.upper() not in holidays.list_supported_countries():
                raise ValueError(f'no holidays are known for "{entry}"; use a code like CN')
        return entries

    @field_validator("events", mode="before")
    @classmethod
    def _readable_events(cls, events: object) -> object:
        """One rule needs no list around it, and a TOML date no quotes."""
        if not isinstance(events, dict):
            return events
        return {
            name: [
                str(parse_rule(str(rule)))
                for rule in (rules if isinstance(rules, list | tuple) else [rules])
            ]
            for name, rules in events.items()
        }
