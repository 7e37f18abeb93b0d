"""Event days as features of the hourly model."""

from collections.abc import Sequence
from typing import Any, Self

import msgspec
import numpy as np
import pandas as pd

from meshcast.features.calendar import Calendar
from meshcast.features.core.feature_table import FeatureTable
from meshcast.features.daily.events import event_flags
from meshcast.workspace.events import EventRule
from meshcast.workspace.settings import Settings

EVENT_PREFIX = "calendar_event_"  # followed by the event's number, and a suffix from `_DAYS_BACK`
# Other features use yesterday's and last week's sales. These flags tell the model when an event
# affected those, so that it does not expect the same again.
_DAYS_BACK = {"": 0, "_last_day": 1, "_last_week": 7}
_CALENDAR_SETTINGS = {"timezone", "country", "day_start_hour", "days_off"}


class HourlyEvents:
    """Event rules, with the calendar settings that they depend on.

    Both are stored with the model, so that it gets the same features wherever it is served.
    """

    def __init__(self, rules: Sequence[EventRule], settings: Settings) -> None:
        self.rules = list(rules)
        self._calendar = Calendar(settings)

    def add_features(self, table: FeatureTable) -> FeatureTable:
        """The table with three features for each event, which are 1 or 0."""
        calendar = self._calendar
        days = (calendar.clock.wall(table.target) - calendar.settings.day_start_hour) // 24
        first = int(days.min()) - max(_DAYS_BACK.values())
        span = np.arange(first, days.max() + 1)
        sites = pd.DataFrame({"site": table.sites})
        flags = event_flags(self.rules, sites, span, calendar)
        return table.with_features(
            {
                f"{EVENT_PREFIX}{number}{suffix}": grid[table.site, days - first - back].astype(
                    np.float32
                )
                for number, grid in enumerate(flags.values(), 1)
                for suffix, back in _DAYS_BACK.items()
            }
        )

    def to_json(self) -> dict[str, Any]:
        return {
            "markings": msgspec.to_builtins(self.rules),
            "settings": self._calendar.settings.model_dump(mode="json", include=_CALENDAR_SETTINGS),
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        rules = msgspec.convert(stored["markings"], list[EventRule])
        return cls(rules, Settings.model_validate(stored["settings"]))
