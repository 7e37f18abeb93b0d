"""What keeps alerts from nagging: quiet hours, a daily cap, and a memory of what was said."""

from collections.abc import Mapping

import msgspec
import numpy as np
import pandas as pd

from meshcast.arrays import Bools
from meshcast.workspace.settings.alerts import Alerts, Exceptions, Sensitivity, quiet_minutes

PAUSE_MINUTES = 30  # between two alerts about one place


class Episode(msgspec.Struct, array_like=True):
    """Times are in minutes."""

    start: int  # of the first hour that was announced
    told_of: int  # the hour of the last announcement
    told: float  # what was expected then
    alive: int  # when it last looked high
    full: bool = False  # a zone's capacity has been announced


class Memory(msgspec.Struct, array_like=True):
    """Of one site or zone. Forgotten on the next day unless an episode is still open."""

    day: int
    sent: int = 0  # on that day
    spoke: int = 0
    episode: Episode | None = None


class AlertThrottle:
    """The rules and memories of some sites, or of some zones."""

    def __init__(
        self, ids: pd.Index, alerts: Alerts, exceptions: Mapping[str, Exceptions], quiet_hours: str
    ) -> None:
        self.ids: list[str] = ids.tolist()
        own = [exceptions.get(name, _NONE) for name in self.ids]
        self.levels: list[Sensitivity] = [rules.sensitivity or alerts.sensitivity for rules in own]
        self._caps = [alerts.daily_cap if r.daily_cap is None else r.daily_cap for r in own]
        spans = [quiet_hours if r.quiet_hours is None else r.quiet_hours for r in own]
        minutes = {span: quiet_minutes(span) for span in set(spans)}
        self._quiet = np.array([minutes[span] for span in spans], np.int64).reshape(-1, 2).T
        self._memories: dict[int, Memory] = {}
        self._day = 0

    def begin(self, day: int) -> None:
        if day != self._day:
            self._day, kept = day, self._memories.items()
            self._memories = {
                number: memory
                if memory.day == day
                else Memory(day, 0, memory.spoke, memory.episode)
                for number, memory in kept
                if memory.episode or memory.day == day
            }

    def is_quiet(self, minute_of_day: int) -> Bools:
        quiet: Bools = (minute_of_day - self._quiet[0]) % 1440 < self._quiet[1]
        return quiet

    def of_interest(self, high: Bools) -> list[tuple[int, Memory]]:
        """The places that look high or are in an episode."""
        for number in np.flatnonzero(high).tolist():
            self._memories.setdefault(number, Memory(self._day))
        return [
            (n, memory) for n, memory in sorted(self._memories.items()) if high[n] or memory.episode
        ]

    def in_episode(self) -> Bools:
        found = np.zeros(len(self.ids), bool)
        found[[number for number, memory in self._memories.items() if memory.episode]] = True
        return found

    def take_turn(self, number: int, now: int) -> bool:
        """Whether an alert may go now. If so, it is counted."""
        memory = self._memories[number]
        if memory.sent >= self._caps[number] or 0 <= now - memory.spoke < PAUSE_MINUTES:
            return False
        memory.sent, memory.spoke = memory.sent + 1, now
        return True

    def remembered(self) -> dict[str, Memory]:
        return {self.ids[number]: memory for number, memory in self._memories.items()}

    def recall(self, memories: Mapping[str, Memory]) -> None:
        self._memories = {n: memories[name] for n, name in enumerate(self.ids) if name in memories}


_NONE = Exceptions()
