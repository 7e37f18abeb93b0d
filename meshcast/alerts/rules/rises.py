"""When to tell an operator of a zone: an unusual rise, nearing capacity, and the end of either."""

from collections.abc import Iterator

import numpy as np

from meshcast.alerts.alert import Kind
from meshcast.alerts.rules.throttle import PAUSE_MINUTES, AlertThrottle, Episode
from meshcast.arrays import Bools, Floats
from meshcast.features.crowd_state import ZoneCrowd
from meshcast.workspace.settings.alerts import Sensitivity

# The people above usual that make a rise: this share of the usual, and that of the day's peak.
MARGINS: dict[Sensitivity, tuple[float, float]] = {
    "low": (1.0, 0.5),
    "normal": (0.5, 0.3),
    "high": (0.3, 0.15),
}
CHANCE_SIGMAS = 5  # a small count swings by its square root
STILL_SHARE = 0.5  # of the margin; an episode lasts while the crowd is above that
STILL_FULL = 0.9
MUCH_MORE = 1.5
_FORGOTTEN_AFTER_MINUTES = 360


class Rises:
    def __init__(self, manners: AlertThrottle, capacities: Floats, capacity_share: float) -> None:
        self._manners, self._nearly_full = manners, capacities * capacity_share
        self._margins = np.array([MARGINS[level] for level in manners.levels]).reshape(-1, 2).T

    def decide(
        self, now: int, crowd: ZoneCrowd, moment: int, may_speak: Bools
    ) -> Iterator[tuple[int, Kind]]:
        people, usual, forecast = (
            part[moment] for part in (crowd.people, crowd.usual, crowd.forecast)
        )
        of_usual, of_peak = self._margins
        margin = np.maximum(of_usual * usual, of_peak * crowd.usual_peak[moment])
        rise = (people - usual) / np.maximum(margin, CHANCE_SIGMAS * np.sqrt(usual + 4))
        load = np.maximum(people, forecast) / self._nearly_full
        for zone, memory in self._manners.of_interest((rise >= 1) | (load >= 1)):
            episode = memory.episode
            if episode and not 0 <= now - episode.alive <= _FORGOTTEN_AFTER_MINUTES:
                memory.episode = episode = None
            if np.isnan(people[zone]):
                continue  # silence is no all-clear
            if episode and (rise[zone] >= STILL_SHARE or load[zone] >= STILL_FULL):
                episode.alive = now
            elif episode and now - episode.alive >= PAUSE_MINUTES:
                memory.episode = None
                if may_speak[zone]:
                    yield zone, "clear"
                continue
            full, told = load[zone] >= 1, float(people[zone])
            if full and not (episode and episode.full):  # a matter of safety, so never held back
                memory.episode, memory.spoke = Episode(now, now, told, now, full=True), now
                yield zone, "capacity"
            elif (
                (
                    told >= MUCH_MORE * episode.told and rise[zone] >= 1
                    if episode
                    else rise[zone] >= 1
                )
                and may_speak[zone]
                and self._manners.take_turn(zone, now)
            ):
                memory.episode = Episode(now, now, told, now, bool(episode and episode.full))
                yield zone, "update" if episode else "rise"
