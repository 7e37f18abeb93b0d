"""Forecast requests: which hour to forecast, and as of when."""

from dataclasses import dataclass, fields

import numpy as np

from meshcast.arrays import Ints, ceil_div

HOURS_AHEAD = 3  # the target hours of one tick
FEEDS = ("population", "weather", "pos")


@dataclass(frozen=True)
class ForecastRequests:
    """Pairs of an issue time and a target hour, each to be computed for every site.

    Every field is shaped (request,). Training uses the `*_silent` fields to simulate outages: each
    is the number of minutes before the issue time in which that feed delivered nothing.
    """

    issued: Ints  # clock minutes
    target: Ints  # clock hours
    population_silent: Ints
    weather_silent: Ints
    pos_silent: Ints

    @classmethod
    def of(cls, issued: Ints, target: Ints) -> "ForecastRequests":
        """Requests with no simulated outage."""
        no_outage = np.zeros(len(issued), np.int64)
        return cls(issued, target, no_outage, no_outage, no_outage)

    @classmethod
    def at_tick(cls, issued: int) -> "ForecastRequests":
        """One tick's requests: the next `HOURS_AHEAD` hours that start at or after `issued`."""
        return cls.of(np.full(HOURS_AHEAD, issued), ceil_div(issued, 60) + np.arange(HOURS_AHEAD))

    @property
    def lead_minutes(self) -> Ints:
        """The time from issue to the start of the target hour, (request,)."""
        return self.target * 60 - self.issued

    def __len__(self) -> int:
        return len(self.issued)

    def __getitem__(self, chosen: Ints | slice) -> "ForecastRequests":
        return ForecastRequests(*(getattr(self, field.name)[chosen] for field in fields(self)))


def distinct(*columns: Ints) -> tuple[list[Ints], Ints]:
    """The distinct rows of some columns, and each original row's index among them.

    Many requests share an issue time. Compute on the distinct rows, and then index the result
    with the second value to get a row for each request.
    """
    stacked = np.column_stack(columns)
    if len(stacked) and (stacked == stacked[0]).all():  # as in a tick, where sorting is wasted
        return list(stacked[:1].T), np.zeros(len(stacked), np.intp)
    rows, inverse = np.unique(stacked, axis=0, return_inverse=True)
    return list(rows.T), inverse.ravel()
