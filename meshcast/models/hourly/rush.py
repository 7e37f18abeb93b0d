"""The probabilities of a rush and of a quiet hour, and when an hour is called busy.

They are read off the forecast and its calibrated range, so every kind of model has them, and they
follow each site's recent errors as the range does.
"""

import numpy as np
from scipy.special import expit

from meshcast.arrays import Bools, Floats
from meshcast.features.rush import rush_margin
from meshcast.workspace.settings.alerts import Sensitivity

# The probability from which an hour is called busy, and from which it is called quiet. At "normal",
# about three calls in five are right and two rushes in five are caught.
RUSH_THRESHOLDS: dict[Sensitivity, float] = {"low": 0.6, "normal": 0.4, "high": 0.25}
QUIET_THRESHOLD = 0.6
# The log odds per half width of the range, from a logistic regression on three shops and two cities
# before their test periods. Sales fall short less far than they overshoot.
_SLOPE_OVER = np.float32(2.0)
_SLOPE_UNDER = np.float32(2.6)
_MIN_WIDTH = np.float32(1e-9)


def chance_over(forecast: Floats, below: Floats, above: Floats, threshold: Floats) -> Floats:
    """The probability that sales pass a threshold, (row,).

    `forecast` should be the median. `below` and `above` add up to the width of its 80% range.
    """
    chance: Floats = expit(_SLOPE_OVER * _margin(forecast - threshold, below + above))
    return chance


def _margin(gap: Floats, width: Floats) -> Floats:
    """A gap in half widths. Errors have heavy tails, so arcsinh compresses the large ones."""
    margin: Floats = 2 * np.arcsinh(gap / np.maximum(width, _MIN_WIDTH))
    return margin


def rush_and_quiet_probabilities(
    forecast: Floats, below: Floats, above: Floats, mean: Floats, peak: Floats
) -> tuple[Floats, Floats]:
    """Each (row,). The arguments are those of `chance_over` and of `rush_margin`."""
    margin = rush_margin(mean, peak)
    chance_under = expit(_SLOPE_UNDER * _margin(mean - margin - forecast, below + above))
    quiet = np.where(mean > margin, chance_under, np.float32(0))
    return chance_over(forecast, below, above, mean + margin), quiet


def is_busy(
    rush_probability: Floats,
    forecast: Floats,
    level: Floats,
    threshold: float | Floats = RUSH_THRESHOLDS["normal"],
) -> Bools:
    """Whether a rush is likely enough, in an hour that is forecast above some level.

    For the label that is the four-week mean, by which a rush is defined. An alert also waits for
    the usual level, since its advice is given against that.
    """
    return (rush_probability >= threshold) & (forecast > level)
