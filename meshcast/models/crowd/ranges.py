"""The 80% range of a zone's forecast, and its chance of reaching capacity.

A width is the log ratio between a bound and the forecast. All arrays are (time, zone).
"""

import numpy as np
from scipy.special import expit, logit

from meshcast.arrays import Floats
from meshcast.features.core import nanstats
from meshcast.features.crowd_features import Places, day_noise
from meshcast.features.crowd_state import CrowdState, ZoneCrowd, ZoneForecast
from meshcast.models.common.quantiles import RANGE_QUANTILES

_MIN_WIDTH = np.float32(0.01)  # no forecast is certain, and a bound never crosses it
# Added to the learnt upper width, per unit of the present departure above usual. Such crowds are
# the ones that history knows least, and a bound that is too low is the costly mistake.
_MARGIN_PER_EXCESS = 0.08
# The formula's widths, near the quantile regression on two cities before their test periods.
_BELOW_PER_NOISE = 1.3
_BELOW_PER_DEPARTURE = 0.3  # of the present departure from usual, in either direction
_ABOVE_PER_NOISE = 1.5
_ABOVE_PER_EXCESS = 0.35  # of a departure above usual: the part that the formula expects to fade
_DEFAULT_NOISE = np.full(1, 0.1, np.float32)  # until a zone has a usual level to measure it by
_LOGIT_AT_BOUND = np.float32(logit(RANGE_QUANTILES[1]))


def formula_widths(state: CrowdState, places: Places, crowd: ZoneCrowd) -> tuple[Floats, Floats]:
    """The widths below and above the fixed formula's forecast."""
    noise = nanstats.first_known(day_noise(state, places), _DEFAULT_NOISE)
    departure = _departure(places, crowd)
    below = _BELOW_PER_NOISE * noise + _BELOW_PER_DEPARTURE * np.abs(departure)
    above = _ABOVE_PER_NOISE * noise + _ABOVE_PER_EXCESS * np.maximum(departure, 0)
    return below, above


def upper_margin(places: Places, crowd: ZoneCrowd) -> Floats:
    """What to add to a learnt upper width."""
    return _MARGIN_PER_EXCESS * np.maximum(_departure(places, crowd), 0)


def with_range(
    crowd: ZoneCrowd, below: Floats, above: Floats, offset: Floats, capacities: Floats
) -> ZoneForecast:
    """The crowd with these widths. `capacities` is (zone,), and NaN for a zone that has none.

    The chance is read from a logistic distribution, with a scale for each side, whose median is
    the forecast and whose 10% and 90% points are the bounds.
    """
    below = np.maximum(below, _MIN_WIDTH)
    above = np.maximum(above, _MIN_WIDTH)
    room = nanstats.log_ratio(capacities, crowd.forecast, offset)
    return ZoneForecast(
        **vars(crowd),
        lower=nanstats.from_log_ratio(-below, crowd.forecast, offset),
        upper=nanstats.from_log_ratio(above, crowd.forecast, offset),
        capacity_probability=expit(-_LOGIT_AT_BOUND * room / np.where(room > 0, above, below)),
    )


def _departure(places: Places, crowd: ZoneCrowd) -> Floats:
    return nanstats.zero_filled(nanstats.log_ratio(crowd.people, crowd.usual, places.offset))
