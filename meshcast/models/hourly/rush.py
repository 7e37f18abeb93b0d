"""The probabilities of a rush and of a quiet hour, and when an hour is called busy.

They are read off the forecast and its calibrated range, so every kind of model has them, and they
follow each site's recent errors as the range does.
"""

import numpy as np
from scipy.special import expit

from meshcast.arrays import Bools, Floats
from meshcast.features.rush import rush_margin
from meshcast.workspace.settings.alerts import Sensitivity

# The probability from which an hour is called busy, and from which it is called quiet.
RUSH_THRESHOLDS: dict[Sensitivity, float] = {"low": 0.65, "normal": 0.45, "high": 0.3}
QUIET_THRESHOLD = 0.6
_LOGIT_AT_RANGE_END = np.float32(np.log(9))  # a tenth of the outcomes lie beyond each end


def chance_over(forecast: Floats, below: Floats, above: Floats, threshold: Floats) -> Floats:
    """The probability that sales pass a threshold, (row,), with logistic errors on either side.

    `below` and `above` are the distances from the forecast to the ends of its 80% range.
    """
    gap = forecast - threshold
    chance: Floats = expit(_LOGIT_AT_RANGE_END * gap / np.where(gap > 0, below, above))
    return chance


def rush_and_quiet_probabilities(
    forecast: Floats, below: Floats, above: Floats, mean: Floats, peak: Floats
) -> tuple[Floats, Floats]:
    """Each (row,). The arguments are those of `chance_over` and of `rush_margin`."""
    margin = rush_margin(mean, peak)
    quiet = np.where(
        mean > margin, 1 - chance_over(forecast, below, above, mean - margin), np.float32(0)
    )
    return chance_over(forecast, below, above, mean + margin), quiet


def is_busy(
    rush_probability: Floats,
    forecast: Floats,
    usual: Floats,
    threshold: float | Floats = RUSH_THRESHOLDS["normal"],
) -> Bools:
    """Whether a rush is likely enough, in an hour that is forecast above its usual level."""
    return (rush_probability >= threshold) & (forecast > usual)
