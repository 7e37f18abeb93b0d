"""What is asked of the features: which hour, seen from when."""

from dataclasses import dataclass, fields

import numpy as np

from meshcast.arrays import Ints

HOURS_AHEAD = 3
FEEDS = ("population", "weather", "pos")


@dataclass(frozen=True)
class ForecastRequests:
    """Pairs of an issue time and a target hour, each to be computed for every site.

    The three `*_silent` arrays hide a feed's last so many minutes, which is how training meets
    outages before the service does.
    """

    issued: Ints  # minutes
    target: Ints  # hours
    population_silent: Ints
    weather_silent: Ints
    pos_silent: Ints

    @classmethod
    def of(cls, issued: Ints, target: Ints) -> "ForecastRequests":
        none = np.zeros(len(issued), np.int64)
        return cls(issued, target, none, none, none)

    @classmethod
    def at_tick(cls, issued: int) -> "ForecastRequests":
        """The next three hours that have not begun, one that begins just now included."""
        return cls.of(np.full(HOURS_AHEAD, issued), -(-issued // 60) + np.arange(HOURS_AHEAD))

    @property
    def lead_minutes(self) -> Ints:
        return self.target * 60 - self.issued

    def __len__(self) -> int:
        return len(self.issued)

    def __getitem__(self, chosen: Ints | slice) -> "ForecastRequests":
        return ForecastRequests(*(getattr(self, field.name)[chosen] for field in fields(self)))


def distinct(*columns: Ints) -> tuple[list[Ints], Ints]:
    """The distinct rows of some columns, and each original row's place among them."""
    rows, places = np.unique(np.column_stack(columns), axis=0, return_inverse=True)
    return list(rows.T), places.ravel()
