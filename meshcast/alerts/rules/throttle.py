"""Limits how often alerts go out: quiet hours, a daily cap and a cooldown.

It also keeps the state of each place, where a place is a site or a zone. `Episode` and
`PlaceState` are stored as arrays, so the order of their fields must never change.
"""

from collections.abc import Mapping

import msgspec
import numpy as np
import pandas as pd

from meshcast.arrays import Bools
from meshcast.workspace.settings.alerts import (
    AlertOverrides,
    AlertSettings,
    Sensitivity,
    quiet_minutes,
)

# The least time between two alerts about one place, and how long it must stay calm to be cleared.
COOLDOWN_MINUTES = 30
_NO_OVERRIDES = AlertOverrides()


class Episode(msgspec.Struct, array_like=True):
    """A surge or rise that has been announced and not yet cleared. Times are in clock minutes.

    A zone has no target hour, so both of its starts are the time of its last alert.
    """

    start: int  # of the earliest hour that was announced
    announced_start: int  # of the hour that the last alert was about
    announced_value: float  # the forecast in the last alert; for a zone, its people
    last_high_at: int  # when the place last looked high enough to keep the episode open
    capacity_announced: bool = False  # zones only


class PlaceState(msgspec.Struct, array_like=True):
    """What has been sent about one place. Dropped on the next day unless an episode is open."""

    day: int  # the business day, counted from 1970
    alerts_today: int = 0
    last_alert_at: int = 0  # clock minutes
    episode: Episode | None = None
    quiet_until: int = 0  # the end of the last quiet hour that an alert has covered
    quiet_alerts_today: int = 0
    morning_sent: bool = False


class AlertThrottle:
    """The limits and state of some sites, or of some zones. A place is its position in `ids`."""

    def __init__(
        self,
        ids: pd.Index,
        alerts: AlertSettings,
        overrides: Mapping[str, AlertOverrides],
        quiet_hours: str,
    ) -> None:
        """`overrides` has the settings of single places by id. `quiet_hours` is for the others."""
        self.ids: list[str] = ids.tolist()
        own_settings = [overrides.get(name, _NO_OVERRIDES) for name in self.ids]
        self.sensitivities: list[Sensitivity] = [
            own.sensitivity or alerts.sensitivity for own in own_settings
        ]
        self.daily_caps = [
            alerts.daily_cap if own.daily_cap is None else own.daily_cap for own in own_settings
        ]
        spans = [
            quiet_hours if own.quiet_hours is None else own.quiet_hours for own in own_settings
        ]
        parsed = {span: quiet_minutes(span) for span in set(spans)}
        quiet = np.array([parsed[span] for span in spans], np.int64).reshape(-1, 2)
        self._quiet_start = quiet[:, 0]  # (place,), the minute of the day
        self._quiet_length = quiet[:, 1]  # (place,), minutes
        self._states: dict[int, PlaceState] = {}
        self._day = 0

    def set_day(self, day: int) -> None:
        """On a new business day, reset the daily counts and keep only the open episodes."""
        if day == self._day:
            return
        self._day = day
        kept = {}
        for place, state in self._states.items():
            if state.day == day:  # restored after a restart on the same day
                kept[place] = state
            elif state.episode:
                kept[place] = PlaceState(day, 0, state.last_alert_at, state.episode)
        self._states = kept

    def is_quiet(self, minute_of_day: int) -> Bools:
        """Which places are in their quiet hours, (place,)."""
        quiet: Bools = (minute_of_day - self._quiet_start) % 1440 < self._quiet_length
        return quiet

    def state_of(self, place: int) -> PlaceState:
        """The place's state to update, which is made if it has none."""
        return self._states.setdefault(place, PlaceState(self._day))

    def active_places(self, high: Bools) -> list[tuple[int, PlaceState]]:
        """The places that are `high` (place,) or in an episode, each with its state to update."""
        for place in np.flatnonzero(high).tolist():
            self.state_of(place)
        return [
            (place, state)
            for place, state in sorted(self._states.items())
            if high[place] or state.episode
        ]

    def in_episode(self) -> Bools:
        """Which places have an open episode, (place,)."""
        found = np.zeros(len(self.ids), bool)
        found[[place for place, state in self._states.items() if state.episode]] = True
        return found

    def try_acquire(self, place: int, now: int) -> bool:
        """Whether the daily cap and the cooldown allow an alert now. If they do, count it."""
        state = self._states[place]
        cooling_down = 0 <= now - state.last_alert_at < COOLDOWN_MINUTES
        if cooling_down or state.alerts_today >= self.daily_caps[place]:
            return False
        state.alerts_today += 1
        state.last_alert_at = now
        return True

    def states_by_id(self) -> dict[str, PlaceState]:
        """The state to save. It is keyed by id, because positions change when places are added."""
        return {self.ids[place]: state for place, state in self._states.items()}

    def restore(self, states: Mapping[str, PlaceState]) -> None:
        """Take back what `states_by_id` gave, ignoring places that no longer exist."""
        self._states = {
            place: states[name] for place, name in enumerate(self.ids) if name in states
        }
