"""The rule for quiet hours: one alert for a run of them, so that someone can be sent home."""

from collections.abc import Iterator

import numpy as np

from meshcast.alerts.rules.surges import Decision, TickForecasts
from meshcast.alerts.rules.throttle import AlertThrottle
from meshcast.arrays import Bools

# A slow day would otherwise give an alert every three hours. They are counted apart from rush
# alerts, so that they never use up the daily cap.
MOST_QUIET_ALERTS_A_DAY = 2


def quiet_decisions(
    throttle: AlertThrottle, outlook: TickForecasts, quiet: Bools
) -> Iterator[Decision]:
    """`quiet` is (hour, site). Nobody is told to send staff home while a rush is announced."""
    candidates = quiet.any(axis=0) & outlook.may_alert & ~outlook.silent & ~throttle.in_episode()
    for site in np.flatnonzero(candidates).tolist():
        state = throttle.state_of(site)
        hours = quiet[:, site].tolist()
        first = hours.index(True)
        length = [*hours[first:], False].index(False)
        start = outlook.start_of(first)
        continues_a_run = start <= state.quiet_until
        most = min(MOST_QUIET_ALERTS_A_DAY, throttle.daily_caps[site])
        state.quiet_until = max(state.quiet_until, start + 60 * length)
        if not continues_a_run and state.quiet_alerts_today < most:
            state.quiet_alerts_today += 1
            yield Decision(site, "quiet", first, length)
