"""The rule for sites: an alert on a forecast surge, updates on large changes, an all-clear."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from meshcast.alerts.alert import NOTABLE_SHARE, Kind
from meshcast.alerts.rules.throttle import COOLDOWN_MINUTES, AlertThrottle, Episode, PlaceState
from meshcast.arrays import Bools, Floats, ceil_div
from meshcast.workspace.settings.alerts import Sensitivity

# The surge probability from which an hour looks high.
PROBABILITY_THRESHOLDS: dict[Sensitivity, float] = {"low": 0.75, "normal": 0.55, "high": 0.35}
FAR_ABOVE_RATIO = 1.2  # of the range's lower end to the usual level; see `alert_probabilities`
# Hysteresis: an episode stays open while any hour reaches this share of both the probability
# threshold and `NOTABLE_SHARE`, so that a borderline forecast does not open and close it in turn.
KEEP_OPEN_SHARE = 0.5
UPDATE_CHANGE = 0.25  # the relative change from the announced forecast that is worth an update
_STALE_EPISODE_MINUTES = 240  # after so long without a high hour, the service must have been down
_MIN_FORECAST = 1e-9  # later forecasts are divided by the announced one


@dataclass(frozen=True)
class Outlook:
    """The forecasts of one tick. Hour 0 is the first that starts at or after `now`."""

    now: int  # clock minutes
    forecast: Floats  # (hour, site); this and the next two are 0 where the site is closed
    usual: Floats  # (hour, site)
    probability: Floats  # (hour, site), from `alert_probabilities`
    may_alert: Bools  # (site,): open now, and not in quiet hours

    def start_of(self, hour: int) -> int:
        """The clock minute at which one of the coming hours starts."""
        return (ceil_div(self.now, 60) + hour) * 60


class Decision(NamedTuple):
    """An alert to raise. `site` and `hour` are positions in the `Outlook`."""

    site: int
    kind: Kind
    hour: int
    # How many hours in a row are high, from `hour` on. For an all-clear it is 1 if the surge had
    # begun, and 0 if it was called off.
    busy_hours: int


def alert_probabilities(forecasts: pd.DataFrame) -> Floats:
    """The probability that alerts use for each row of a forecast table, (row,).

    It is the surge probability, raised to the "normal" threshold if the whole range lies far above
    the usual level. A surge is defined by the spread of the same weekday, and a few earlier events
    can widen that spread so much that another event no longer counts as one.
    """
    surge, lower, usual = (
        forecasts[["surge_probability", "raw_lower", "usual"]].to_numpy(np.float32).T
    )
    far_above = (lower > FAR_ABOVE_RATIO * usual) & (usual > 0)
    floor = np.where(far_above, np.float32(PROBABILITY_THRESHOLDS["normal"]), np.float32(0))
    probability: Floats = np.maximum(surge, floor)
    return probability


def looks_high(
    forecast: Floats, usual: Floats, probability: Floats, threshold: Floats, share: float = 1
) -> Bools:
    """Whether a surge is likely and the forecast notably above usual. `share` scales both."""
    return (probability >= share * threshold) & (forecast > (1 + share * NOTABLE_SHARE) * usual)


class SurgeRule:
    """Opens, updates and closes the sites' episodes, which the throttle holds."""

    def __init__(self, throttle: AlertThrottle) -> None:
        self._throttle = throttle
        self._thresholds = np.array(
            [PROBABILITY_THRESHOLDS[sensitivity] for sensitivity in throttle.sensitivities],
            np.float32,
        )

    def high(self, outlook: Outlook, share: float = 1) -> Bools:
        """`looks_high` at each site's own sensitivity, (hour, site)."""
        return looks_high(
            outlook.forecast, outlook.usual, outlook.probability, self._thresholds, share
        )

    def decide(self, outlook: Outlook) -> Iterator[Decision]:
        """The surge alerts, updates and all-clears of one tick."""
        now = outlook.now
        high = self.high(outlook)
        keep_open = np.asarray(self.high(outlook, KEEP_OPEN_SHARE).any(axis=0))
        for site, state in self._throttle.active_places(np.asarray(high.any(axis=0))):
            episode = state.episode
            if episode and not 0 <= now - episode.last_high_at <= _STALE_EPISODE_MINUTES:
                state.episode = episode = None
            if keep_open[site]:
                if episode:
                    episode.last_high_at = now
                if outlook.may_alert[site]:
                    yield from self._announce(outlook, site, high[:, site].tolist(), state)
            elif episode and _is_over(episode, now):
                state.episode = None
                state.last_alert_at = now
                if outlook.may_alert[site]:
                    yield Decision(site, "clear", hour=0, busy_hours=int(now > episode.start))

    def _announce(
        self, outlook: Outlook, site: int, high: list[bool], state: PlaceState
    ) -> Iterator[Decision]:
        """Announce the first hour that is worth it, if the throttle allows."""
        episode = state.episode
        forecasts = outlook.forecast[:, site].tolist()

        def is_worth_announcing(hour: int) -> bool:
            if episode is None:
                return high[hour]
            change = forecasts[hour] / episode.announced_value - 1
            is_announced_hour = outlook.start_of(hour) == episode.announced_start
            if is_announced_hour and change <= -UPDATE_CHANGE:
                return True
            return high[hour] and change >= UPDATE_CHANGE

        hour = next(filter(is_worth_announcing, range(len(high))), None)
        if hour is None or not self._throttle.try_acquire(site, outlook.now):
            return
        start = outlook.start_of(hour)
        state.episode = Episode(
            start=min(start, episode.start) if episode else start,
            announced_start=start,
            announced_value=max(forecasts[hour], _MIN_FORECAST),
            last_high_at=outlook.now,
        )
        busy_hours = [*high[hour:], False].index(False)
        yield Decision(site, "update" if episode else "surge", hour, busy_hours)


def _is_over(episode: Episode, now: int) -> bool:
    """Whether to close an episode, given that no coming hour keeps it open."""
    if now < episode.start:
        return now - episode.last_high_at > COOLDOWN_MINUTES
    # The hour in progress is no longer forecast and may well be busy, so wait until it ends.
    return now % 60 == 0
