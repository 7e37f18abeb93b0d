"""Event days as features of the hourly model, which carries its own rules wherever it is served."""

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

EVENT = "calendar_event_"
# What was an event yesterday or last week should not be expected again today.
_DAYS_BACK = {"": 0, "_last_day": 1, "_last_week": 7}
_SETTINGS = {"timezone", "country", "day_start_hour", "days_off"}


class HourlyEvents:
    def __init__(self, markings: Sequence[EventRule], settings: Settings) -> None:
        self.markings, self._calendar = list(markings), Calendar(settings)

    def added_to(self, rows: FeatureTable) -> FeatureTable:
        calendar = self._calendar
        days = (calendar.clock.wall(rows.target) - calendar.settings.day_start_hour) // 24
        first = int(days.min()) - max(_DAYS_BACK.values())
        span, sites = np.arange(first, days.max() + 1), pd.DataFrame({"site": rows.sites})
        flags = event_flags(self.markings, sites, span, calendar)
        return rows.with_features(
            {
                f"{EVENT}{number}{name}": grid[rows.site, days - first - back].astype(np.float32)
                for number, grid in enumerate(flags.values(), 1)
                for name, back in _DAYS_BACK.items()
            }
        )

    def to_json(self) -> dict[str, Any]:
        return {
            "markings": msgspec.to_builtins(self.markings),
            "settings": self._calendar.settings.model_dump(mode="json", include=_SETTINGS),
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        markings = msgspec.convert(stored["markings"], list[EventRule])
        return cls(markings, Settings.model_validate(stored["settings"]))
