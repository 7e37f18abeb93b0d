"""What weather is physically possible at a place and season. Temperatures are in °C."""

import numpy as np
import pandas as pd

from meshcast.arrays import Floats

# The Magnus formula's constants, from Alduchov and Eskridge (1996).
_MAGNUS_A = 17.625
_MAGNUS_B = 243.04  # °C
# Rough bounds on the median temperature of some hours or days, at the hottest and the coldest
# towns of each latitude. They are wide, since they only have to tell one scale from another.
_LATITUDES = (0, 20, 30, 40, 50, 60, 70)
_WARMEST_IN_SUMMER = (42, 50, 50, 44, 40, 35, 32)
_WARMEST_IN_WINTER = (42, 40, 33, 25, 20, 15, 11)
_COLDEST_IN_SUMMER = (2, 2, 2, 2, 0, -2, -5)
_COLDEST_IN_WINTER = (2, -8, -20, -35, -48, -60, -60)
_COLDEST_DAY_OF_YEAR = 20  # in the north
WARMEST_SOLAR_HOUR = 14.5  # the usual peak of a day's temperature, after local solar midnight
_MIN_HOURS_FOR_CYCLE = 72  # in fewer, a passing front can outweigh the sun
_MIN_CYCLE_AMPLITUDE = 1.5  # °C; a weaker daily cycle, as in a polar winter, shows no time
_MIN_CYCLE_SHARE = 0.4  # of the variance within days that the daily cycle must explain


def relative_humidity(temperature: pd.Series, dew_point: pd.Series) -> pd.Series:
    """In %, by the Magnus formula."""
    exponent = _magnus_exponent(dew_point) - _magnus_exponent(temperature)
    return (100 * np.e**exponent).clip(upper=100)


def _magnus_exponent(celsius: pd.Series) -> pd.Series:
    """The logarithm of the saturation vapour pressure, apart from a constant."""
    return _MAGNUS_A * celsius / (_MAGNUS_B + celsius)


def degrees_outside(temperature: pd.Series, lat: pd.Series, times: pd.Series) -> float:
    """How far the median reading is beyond what its place and season allow. 0 or less if inside."""
    phase = 2 * np.pi * (times.dt.day_of_year - _COLDEST_DAY_OF_YEAR) / 365
    winter = (1 + np.cos(phase) * np.where(lat < 0, -1, 1)) / 2  # 1 in midwinter, 0 in midsummer

    def bound(in_summer: tuple[int, ...], in_winter: tuple[int, ...]) -> Floats:
        summer_value = np.interp(lat.abs(), _LATITUDES, in_summer)
        winter_value = np.interp(lat.abs(), _LATITUDES, in_winter)
        return np.asarray(summer_value + winter * (winter_value - summer_value))

    too_warm = temperature - bound(_WARMEST_IN_SUMMER, _WARMEST_IN_WINTER)
    too_cold = -temperature + bound(_COLDEST_IN_SUMMER, _COLDEST_IN_WINTER)
    return float(max(too_warm.median(), too_cold.median()))


def warmest_solar_hour(temperature: pd.Series, lon: pd.Series, times: pd.Series) -> float | None:
    """The solar hour at which the daily cycle peaks. None unless the readings show a clear one."""
    solar_hours = (times - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(hours=1) + lon / 15
    by_day = temperature.groupby([lon, solar_hours // 24])
    hours_seen = (solar_hours // 1).where(temperature.notna()).groupby([lon, solar_hours // 24])
    on_whole_day = (hours_seen.transform("nunique") >= 23) & temperature.notna()
    if on_whole_day.sum() < _MIN_HOURS_FOR_CYCLE:
        return None
    anomalies = (temperature - by_day.transform("mean"))[on_whole_day].to_numpy()
    angles = 2 * np.pi * solar_hours[on_whole_day].to_numpy() / 24
    cycle = 2 * np.mean(anomalies * np.exp(1j * angles))
    if (
        abs(cycle) < _MIN_CYCLE_AMPLITUDE
        or abs(cycle) ** 2 / 2 < _MIN_CYCLE_SHARE * anomalies.var()
    ):
        return None
    return float(np.angle(cycle) * 24 / (2 * np.pi) % 24)
