"""Reads GRIB2 forecasts, such as JMA's MSM. Needs the extra `grib`.

A file holds messages, and a message holds fields: one variable at one time over the whole grid.
Fields are chosen by their numeric keys, because ecCodes has no name for JMA's rain and cloud. The
file is read twice: first to choose the fields, and then to unpack only those.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from meshcast.arrays import Floats, Ints
from meshcast.clock import HOUR
from meshcast.errors import MeshcastError, listing
from meshcast.feeds.source import ReadOptions, ReadReport, Source, WrongKindError
from meshcast.feeds.weather.grids import nearest_points, weather_near_sites
from meshcast.geo.nearest import NO_NEIGHBOUR

_METEOROLOGY = 0  # the GRIB discipline
# The variable and its unit, by parameter category and number within that discipline.
_PARAMETERS = {
    (0, 0): ("temperature", "K"),
    (0, 6): ("d2m", "K"),
    (1, 1): ("humidity", "%"),
    (1, 8): ("precipitation", "mm"),
    (1, 52): ("precipitation", "mm"),  # JMA's guidance products use this number for an amount
    (2, 1): ("wind", "m/s"),
    (2, 2): ("u", "m/s"),
    (2, 3): ("v", "m/s"),
    (6, 1): ("cloud", "%"),
}
# Product definition templates. Others, such as those of probabilities, are not read.
_INSTANT_TEMPLATES = (0, 1)
_PERIOD_TEMPLATES = (8, 11)
# Types of surface.
_GROUND = 1
_ABOVE_GROUND = 103
_WHOLE_SKY = (10, 200)
_HIGHEST_LEVEL_M = 10  # surface wind is given at 10 m, and temperature and humidity lower
_SCREEN_LEVEL_M = 2
_ACCUMULATION = 1  # a type of statistical processing
_MISSING_VALUE = 1e30  # what ecCodes is told to return for a masked point
_MINUTES_PER_UNIT = {0: 1, 1: 60, 2: 1440, 10: 180, 11: 360, 12: 720, 13: 1 / 60}  # code table 4.4


@dataclass(frozen=True)
class GribField:
    """One field of a message. It is valid only until `read_fields` yields the next one."""

    eccodes: Any  # the module, which is optional and so imported on demand
    handle: int

    def key(self, name: str) -> int | None:
        """The value of an integer key, or None if the field does not have it."""
        with suppress(self.eccodes.KeyValueNotFoundError):
            return int(self.eccodes.codes_get(self.handle, name, int))
        return None

    def array(self, name: str) -> Floats:
        """An array key, with one value for each grid point and NaN where it is masked."""
        self.eccodes.codes_set(self.handle, "missingValue", _MISSING_VALUE)
        values = self.eccodes.codes_get_array(self.handle, name, float)
        return np.where(values == _MISSING_VALUE, np.nan, values)

    @property
    def parameter(self) -> tuple[int, int]:
        """The parameter category and number."""
        return self.key("parameterCategory") or 0, self.key("parameterNumber") or 0

    @property
    def period(self) -> tuple[pd.Timestamp, pd.Timestamp, pd.Timestamp]:
        """The time of the run, and the start and end of the period forecast. All are naive UTC."""
        run = pd.Timestamp(f"{self.key('dataDate')} {self.key('dataTime'):04d}")
        start = run + self._duration("forecastTime", "indicatorOfUnitOfTimeRange")
        end = start + self._duration("lengthOfTimeRange", "indicatorOfUnitForTimeRange")
        return run, start, end

    @property
    def variable(self) -> str | None:
        """The variable's name, or None unless it is a usable surface value of the main run."""
        is_ensemble_member = bool(self.key("perturbationNumber"))
        if self.key("discipline") != _METEOROLOGY or is_ensemble_member or not self._at_surface():
            return None
        name, _ = _PARAMETERS.get(self.parameter, (None, ""))
        if name == "temperature" and self.key("typeOfFirstFixedSurface") == _GROUND:
            return None  # that of the ground itself, which the sun heats far above the air
        template = self.key("productDefinitionTemplateNumber")
        if name == "precipitation":
            is_sum = self.key("typeOfStatisticalProcessing") == _ACCUMULATION
            return name if template in _PERIOD_TEMPLATES and is_sum else None
        return name if template in _INSTANT_TEMPLATES else None

    @property
    def metres_from_standard(self) -> float:
        """How far the field's height is from the one at which its variable is observed."""
        if self.key("typeOfFirstFixedSurface") != _ABOVE_GROUND:
            return _HIGHEST_LEVEL_M
        is_wind = self.variable in ("wind", "u", "v")
        return abs((self.key("level") or 0) - (_HIGHEST_LEVEL_M if is_wind else _SCREEN_LEVEL_M))

    def _at_surface(self) -> bool:
        surface = self.key("typeOfFirstFixedSurface")
        if surface == _ABOVE_GROUND:
            return (self.key("level") or 0) <= _HIGHEST_LEVEL_M
        return surface in (_GROUND, *_WHOLE_SKY)

    def _duration(self, amount_key: str, unit_key: str) -> pd.Timedelta:
        minutes_per_unit = _MINUTES_PER_UNIT.get(self.key(unit_key) or 0, 0)
        return pd.Timedelta(minutes=(self.key(amount_key) or 0) * minutes_per_unit)


def read_fields(path: Path, name: str) -> Iterator[GribField]:
    """Every field of every message. By default, ecCodes reads only the first of each message."""
    try:
        eccodes = import_module("eccodes")
    except (ImportError, RuntimeError):
        raise MeshcastError(
            f"{name} is GRIB, which needs `pip install 'meshcast[grib]'`."
        ) from None
    with path.open("rb") as file:
        eccodes.codes_grib_multi_support_on()
        try:
            while (handle := eccodes.codes_grib_new_from_file(file)) is not None:
                try:
                    yield GribField(eccodes, handle)
                finally:
                    eccodes.codes_release(handle)
        except eccodes.CodesInternalError as error:
            raise MeshcastError(
                f"{name} is damaged or cut short ({error}). Fetch it again."
            ) from None
        finally:
            eccodes.codes_grib_multi_support_reset_file(file)
            eccodes.codes_grib_multi_support_off()


def read_grib(path: Path, name: str, options: ReadOptions) -> Source:
    """Canonical weather rows near the sites, with the time of the run as `issued`."""
    wanted, unused = _choose_fields(path, name)
    field_count = len(wanted) + unused.total()
    others = [f"{count} of {what}" for what, count in unused.items()]
    if not wanted:
        raise WrongKindError(
            f"{name} has {field_count} fields, and none is temperature, humidity, cloud, wind or "
            f"hourly precipitation at the surface: {listing(others)}. Use a surface product, "
            "such as MSM's Lsurf."
        )
    report = ReadReport(f"GRIB2, {field_count} fields", "forecast grid", unused=others)
    report.columns["issued"] = "the time of the run"
    report.remarks.append(
        "A run is delivered hours after its time (MSM: 150 minutes). "
        "Set delays.weather_minutes in meshcast.toml, or backtests will know it too early."
    )
    table = _read_values(path, name, wanted, options, report)
    return weather_near_sites(name, _as_dataset(table), options, report)


def _choose_fields(path: Path, name: str) -> tuple[set[int], Counter[str]]:
    """The positions in the file of the usable fields, and a count of the others by description."""
    fields = [
        (field.variable, field.period, field.parameter) for field in _grib2_fields(path, name)
    ]
    rain_periods = {period for variable, period, _ in fields if variable == "precipitation"}
    wanted = set()
    unused: Counter[str] = Counter()
    for position, (variable, (run, start, end), (category, number)) in enumerate(fields):
        # A longer sum gives an hourly amount if the file also has the sum up to an hour earlier.
        is_hourly = end - start == HOUR or (run, start, end - HOUR) in rain_periods
        if variable is None:
            unused[f"parameter {category}/{number}"] += 1
        elif variable == "precipitation" and not is_hourly:
            unused[f"precipitation over {(end - start) / HOUR:g} hours"] += 1
        else:
            wanted.add(position)
    return wanted, unused


def _grib2_fields(path: Path, name: str) -> Iterator[GribField]:
    for field in read_fields(path, name):
        if field.key("edition") != 2:
            raise WrongKindError(
                f"{name} is GRIB1, and meshcast reads GRIB2. Download it as NetCDF."
            )
        yield field


def _read_values(
    path: Path, name: str, wanted: set[int], options: ReadOptions, report: ReadReport
) -> pd.DataFrame:
    """Unpack the wanted fields, keeping only points near sites so that memory stays small.

    The columns are `lat`, `lon`, `value`, `variable`, `issued`, `start`, `valid_time` and
    `metres_from_standard`.
    """
    # The indices, latitudes and longitudes of the kept points, by the checksum of their grid.
    grids: dict[str, tuple[Ints, Floats, Floats]] = {}
    parts = []
    for number, field in enumerate(read_fields(path, name)):
        if number not in wanted:
            continue
        try:
            grid = field.eccodes.codes_get(field.handle, "md5GridSection")
            if grid not in grids:
                lat, lon = field.array("latitudes"), field.array("longitudes")
                points = np.setdiff1d(nearest_points(name, lat, lon, options), [NO_NEIGHBOUR])
                grids[grid] = points, lat[points], lon[points]
                report.drop(len(lat) - len(points), "grid points that no site needs")
            points, lat, lon = grids[grid]
            values = field.array("values")[points]
        except field.eccodes.CodesInternalError as error:
            raise MeshcastError(
                f"{name}: field {number + 1} cannot be unpacked ({error})."
            ) from None
        run, start, end = field.period
        columns = {"variable": field.variable, "issued": run, "start": start, "valid_time": end}
        part = pd.DataFrame({"lat": lat, "lon": lon, "value": values} | columns)
        parts.append(part.assign(metres_from_standard=field.metres_from_standard))
    return pd.concat(parts, ignore_index=True)


def _as_dataset(table: pd.DataFrame) -> xr.Dataset:
    """The table of `_read_values` as variables over (issued, valid_time, place)."""
    # Of a variable's fields at several heights, the first one is kept below.
    table = table.sort_values(["valid_time", "metres_from_standard"])
    table["place"] = table.groupby(["lat", "lon"]).ngroup()
    # Some models accumulate rain from the start of the run, so subtract the previous hour's sum.
    # MSM's amounts are hourly already.
    earlier = table.groupby(["variable", "issued", "start", "place"])["value"].shift()
    is_accumulated = table["valid_time"] - table["start"] > HOUR
    table["value"] = table["value"].mask(is_accumulated, (table["value"] - earlier).clip(lower=0))
    keys = ["issued", "valid_time", "place"]
    data = xr.Dataset.from_dataframe(table.groupby([*keys, "variable"])["value"].first().unstack())
    for variable, unit in _PARAMETERS.values():
        if variable in data:
            data[variable].attrs["units"] = unit
    places = table.groupby("place")[["lat", "lon"]].first()
    return data.assign_coords(lat=("place", places["lat"]), lon=("place", places["lon"]))
