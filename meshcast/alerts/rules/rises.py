"""The rule for zones: alerts on an unusual rise and on nearing capacity, and an all-clear."""

from collections.abc import Iterator

import numpy as np

from meshcast.alerts.alert import Kind
from meshcast.alerts.rules.throttle import COOLDOWN_MINUTES, AlertThrottle, Episode, PlaceState
from meshcast.arrays import Bools, Floats
from meshcast.features.crowd_state import ZoneCrowd, ZoneForecast
from meshcast.workspace.settings.alerts import Sensitivity

# A rise needs the people above usual to reach both a share of the usual number (the first value)
# and a share of the usual daily peak (the second), so that a few people at night are no rise.
MARGINS: dict[Sensitivity, tuple[float, float]] = {
    "low": (1.0, 0.5),
    "normal": (0.5, 0.3),
    "high": (0.3, 0.15),
}
# The chance of being at capacity in an hour that raises a capacity alert. A false alarm costs far
# less than a late one, so all are under a half. At `normal`, `upper` has reached the capacity.
CAPACITY_CHANCES: dict[Sensitivity, float] = {"low": 0.3, "normal": 0.1, "high": 0.05}
# A count varies by about its square root, so a rise must also be this many times that.
NOISE_SIGMAS = 5
_NOISE_OFFSET_PEOPLE = 4  # keeps that margin above zero in a zone that is usually empty
# Hysteresis: an episode stays open down to these shares of the levels that open it.
KEEP_OPEN_RISE = 0.5
KEEP_OPEN_LOAD = 0.9
KEEP_OPEN_RISK = 0.5
UPDATE_RATIO = 1.5  # the growth from the announced number of people that is worth an update
_STALE_EPISODE_MINUTES = 360  # after so long without a high reading, it ends with no all-clear


class RiseRule:
    """Opens, updates and closes the zones' episodes, which the throttle holds."""

    def __init__(self, throttle: AlertThrottle, capacities: Floats, capacity_share: float) -> None:
        """`capacities` is (zone,), in people, and NaN for a zone that has none."""
        self._throttle = throttle
        self._nearly_full = capacities * capacity_share
        margins = np.array([MARGINS[level] for level in throttle.sensitivities]).reshape(-1, 2)
        self._share_of_usual = margins[:, 0]
        self._share_of_peak = margins[:, 1]
        self._chances = np.array([CAPACITY_CHANCES[level] for level in throttle.sensitivities])

    def decide(
        self, now: int, crowd: ZoneForecast, time_index: int, may_alert: Bools
    ) -> Iterator[tuple[int, Kind]]:
        """The zone and kind of each alert for one row of `crowd`. `may_alert` is (zone,)."""
        people = crowd.people[time_index]
        # All three are scaled so that 1 is the level at which to alert.
        rise = self._rise(crowd, time_index)
        load = np.maximum(people, crowd.forecast[time_index]) / self._nearly_full
        risk = crowd.capacity_probability[time_index] / self._chances
        is_filling = (load >= 1) | (risk >= 1)
        stays_open = (rise >= KEEP_OPEN_RISE) | (load >= KEEP_OPEN_LOAD) | (risk >= KEEP_OPEN_RISK)
        for zone, state in self._throttle.active_places((rise >= 1) | is_filling):
            episode = state.episode
            if episode and not 0 <= now - episode.last_high_at <= _STALE_EPISODE_MINUTES:
                state.episode = episode = None
            if np.isnan(people[zone]):
                continue  # missing readings do not show that the crowd has gone
            if episode and stays_open[zone]:
                episode.last_high_at = now
            elif episode and now - episode.last_high_at >= COOLDOWN_MINUTES:
                state.episode = None
                if may_alert[zone]:
                    yield zone, "clear"
                continue
            count = float(people[zone])
            if is_filling[zone] and not (episode and episode.capacity_announced):
                # This concerns safety, so no quiet hour, cap or cooldown holds it back.
                state.episode = Episode(now, now, count, now, capacity_announced=True)
                state.last_alert_at = now
                yield zone, "capacity"
            elif rise[zone] >= 1 and may_alert[zone]:
                yield from self._announce_rise(zone, state, count, now)

    def _rise(self, crowd: ZoneCrowd, time_index: int) -> Floats:
        """The people above usual, divided by the margin that makes a rise, (zone,)."""
        usual = crowd.usual[time_index]
        margin = np.maximum(
            self._share_of_usual * usual, self._share_of_peak * crowd.usual_peak[time_index]
        )
        noise = NOISE_SIGMAS * np.sqrt(usual + _NOISE_OFFSET_PEOPLE)
        rise: Floats = (crowd.people[time_index] - usual) / np.maximum(margin, noise)
        return rise

    def _announce_rise(
        self, zone: int, state: PlaceState, people: float, now: int
    ) -> Iterator[tuple[int, Kind]]:
        """Announce a new rise, or one that has grown much, if the throttle allows."""
        episode = state.episode
        worth_announcing = episode is None or people >= UPDATE_RATIO * episode.announced_value
        if worth_announcing and self._throttle.try_acquire(zone, now):
            capacity_announced = episode is not None and episode.capacity_announced
            state.episode = Episode(now, now, people, now, capacity_announced)
            yield zone, "update" if episode else "rise"
