"""The rule for sites: an alert on a forecast rush, updates on large changes, an all-clear."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from meshcast.alerts.alert import Kind
from meshcast.alerts.rules.throttle import COOLDOWN_MINUTES, AlertThrottle, Episode, PlaceState
from meshcast.arrays import Bools, Floats, ceil_div
from meshcast.models.hourly.rush import RUSH_THRESHOLDS, is_busy

# Hysteresis: an episode stays open while any hour reaches this share of the probability threshold,
# so that a borderline forecast does not open and close it in turn.
KEEP_OPEN_SHARE = 0.5
# Added to the threshold for announcing each coming hour. A later hour is forecast again at every
# tick, so one of those forecasts often passes by chance, and there is still time to wait. On three
# shops before their test periods, this raised right alerts from 52% to 58% and caught as many.
LATER_HOUR_MARGINS = np.array([0, 0.1, 0.2], np.float32)
UPDATE_CHANGE = 0.25  # the relative change from the announced forecast that is worth an update
_STALE_EPISODE_MINUTES = 240  # after so long without a high hour, the service must have been down
_MIN_FORECAST = 1e-9  # later forecasts are divided by the announced one


@dataclass(frozen=True)
class TickForecasts:
    """The forecasts of one tick. Hour 0 is the first that starts at or after `now`."""

    now: int  # clock minutes
    forecast: Floats  # (hour, site); this and the next two are 0 where the site is closed
    usual: Floats  # (hour, site)
    probability: Floats  # (hour, site), of a rush
    may_alert: Bools  # (site,): open now, and not in quiet hours
    silent: Bools  # (site,): its POS is overdue

    def start_of(self, hour: int) -> int:
        """The clock minute at which one of the coming hours starts."""
        return (ceil_div(self.now, 60) + hour) * 60


class Decision(NamedTuple):
    """An alert to raise. `site` and `hour` are positions in the `TickForecasts`."""

    site: int
    kind: Kind
    hour: int
    # How many hours in a row are busy (or quiet, for that kind), from `hour` on. For an all-clear
    # it is 1 if the rush had begun, and 0 if it was called off.
    run_hours: int


class SurgeRule:
    """Opens, updates and closes the sites' episodes, which the throttle holds."""

    def __init__(self, throttle: AlertThrottle) -> None:
        self._throttle = throttle
        self._thresholds = np.array(
            [RUSH_THRESHOLDS[sensitivity] for sensitivity in throttle.sensitivities],
            np.float32,
        )

    def high(self, outlook: TickForecasts, share: float = 1) -> Bools:
        """Which hours are busy at `share` of each site's own threshold, (hour, site)."""
        thresholds = np.float32(share) * self._thresholds
        busy = is_busy(outlook.probability, outlook.forecast, outlook.usual, thresholds)
        return busy & ~outlook.silent

    def decide(self, outlook: TickForecasts) -> Iterator[Decision]:
        """The surge alerts, updates and all-clears of one tick."""
        now = outlook.now
        high = self.high(outlook)
        is_sure = high & (outlook.probability >= self._thresholds + LATER_HOUR_MARGINS[:, None])
        keep_open = np.asarray(self.high(outlook, KEEP_OPEN_SHARE).any(axis=0))
        for site, state in self._throttle.active_places(np.asarray(high.any(axis=0))):
            episode = state.episode
            if episode and not 0 <= now - episode.last_high_at <= _STALE_EPISODE_MINUTES:
                state.episode = episode = None
            if outlook.silent[site]:
                continue  # missing sales show neither a rush nor its end
            if keep_open[site]:
                if episode:
                    episode.last_high_at = now
                if outlook.may_alert[site]:
                    yield from self._announce(outlook, site, high[:, site], is_sure[:, site], state)
            elif episode and _is_over(episode, now):
                state.episode = None
                state.last_alert_at = now
                if outlook.may_alert[site]:
                    yield Decision(site, "clear", hour=0, run_hours=int(now > episode.start))

    def _announce(
        self, outlook: TickForecasts, site: int, high: Bools, is_sure: Bools, state: PlaceState
    ) -> Iterator[Decision]:
        """Announce the first hour that is worth it, if the throttle allows.

        `high` and `is_sure` are (hour,): busy, and likely enough to announce.
        """
        episode = state.episode
        forecasts = outlook.forecast[:, site].tolist()

        def is_worth_announcing(hour: int) -> bool:
            if episode is None:
                return bool(is_sure[hour])
            change = forecasts[hour] / episode.announced_value - 1
            is_announced_hour = outlook.start_of(hour) == episode.announced_start
            if is_announced_hour and change <= -UPDATE_CHANGE:
                return True
            return bool(is_sure[hour]) and change >= UPDATE_CHANGE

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
        run_hours = [*high[hour:], False].index(False)
        yield Decision(site, "update" if episode else "surge", hour, run_hours)


def _is_over(episode: Episode, now: int) -> bool:
    """Whether to close an episode, given that no coming hour keeps it open."""
    if now < episode.start:
        return now - episode.last_high_at > COOLDOWN_MINUTES
    # The hour in progress is no longer forecast and may well be busy, so wait until it ends.
    return now % 60 == 0
