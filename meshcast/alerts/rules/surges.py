"""When to tell a site of a surge: once per episode, again if it changes much, and when it ends."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from meshcast.alerts.alert import Kind
from meshcast.alerts.rules.throttle import PAUSE_MINUTES, AlertThrottle, Episode, Memory
from meshcast.arrays import Bools, Floats
from meshcast.workspace.settings.alerts import Sensitivity

THRESHOLDS: dict[Sensitivity, float] = {"low": 0.75, "normal": 0.55, "high": 0.35}
NOTABLE = 0.15  # of the usual; a smaller difference needs no one to act
FAR_ABOVE = 1.2
STILL_SHARE = 0.5  # of both; an episode lasts until no hour reaches that
MUCH_CHANGE = 0.25
_FORGOTTEN_AFTER_MINUTES = 240


@dataclass(frozen=True)
class Outlook:
    """The coming hours at one tick, each (hour, site). Zero where a site is closed."""

    now: int  # minutes
    forecast: Floats
    usual: Floats
    probability: Floats
    may_speak: Bools  # (site,): open now, and not in quiet hours

    def start_of(self, hour: int) -> int:
        return (-(-self.now // 60) + hour) * 60


class Decision(NamedTuple):
    site: int
    kind: Kind
    hour: int  # among the coming hours
    hours: int  # how many in a row are high; for an all-clear, 0 if the surge never began


def chances(forecasts: pd.DataFrame) -> Floats:
    """The surge probability, or more if the hour's whole range lies far above the usual.

    A surge is judged against the same weekday's spread, which a few earlier matches make wide.
    """
    surge, lower, usual = (
        forecasts[["surge_probability", "raw_lower", "usual"]].to_numpy(np.float32).T
    )
    far_above = (lower > FAR_ABOVE * usual) & (usual > 0)
    chance: Floats = np.maximum(surge, far_above * np.float32(THRESHOLDS["normal"]))
    return chance


def looks_high(
    forecast: Floats, usual: Floats, probability: Floats, threshold: Floats, share: float = 1
) -> Bools:
    return (probability >= share * threshold) & (forecast > (1 + share * NOTABLE) * usual)


class Surges:
    def __init__(self, manners: AlertThrottle) -> None:
        self._manners = manners
        self._thresholds = np.array([THRESHOLDS[level] for level in manners.levels], np.float32)

    def high(self, outlook: Outlook, share: float = 1) -> Bools:
        return looks_high(
            outlook.forecast, outlook.usual, outlook.probability, self._thresholds, share
        )

    def decide(self, outlook: Outlook) -> Iterator[Decision]:
        high, still = self.high(outlook), np.asarray(self.high(outlook, STILL_SHARE).any(axis=0))
        for site, memory in self._manners.of_interest(np.asarray(high.any(axis=0))):
            episode, now = memory.episode, outlook.now
            if episode and not 0 <= now - episode.alive <= _FORGOTTEN_AFTER_MINUTES:
                memory.episode = episode = None  # the service was down
            if episode and still[site]:
                episode.alive = now
            if not still[site]:
                # An hour that has begun is no longer forecast, so it is seen out.
                doubted_long = (
                    episode and now < episode.start and now - episode.alive > PAUSE_MINUTES
                )
                if episode and (doubted_long or (now >= episode.start and now % 60 == 0)):
                    memory.episode, memory.spoke = None, now
                    if outlook.may_speak[site]:
                        yield Decision(site, "clear", 0, int(now > episode.start))
            elif outlook.may_speak[site]:
                yield from self._announce(outlook, site, high[:, site].tolist(), memory)

    def _announce(
        self, outlook: Outlook, site: int, high: list[bool], memory: Memory
    ) -> Iterator[Decision]:
        episode, forecasts = memory.episode, outlook.forecast[:, site].tolist()

        def is_news(hour: int) -> bool:
            if episode is None:
                return high[hour]
            change = forecasts[hour] / episode.told - 1
            if outlook.start_of(hour) == episode.told_of:
                return bool(abs(change) >= MUCH_CHANGE) and (high[hour] or change < 0)
            return high[hour] and change >= MUCH_CHANGE

        hour = next(filter(is_news, range(len(high))), None)
        if hour is None or not self._manners.take_turn(site, outlook.now):
            return
        start = outlook.start_of(hour)
        first = min(start, episode.start) if episode else start
        memory.episode = Episode(first, start, max(forecasts[hour], 1e-9), outlook.now)
        yield Decision(
            site, "update" if episode else "surge", hour, [*high[hour:], False].index(False)
        )
