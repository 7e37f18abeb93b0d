"""GRIB2 forecasts, such as JMA's MSM. Needs the extra `grib`.

Fields are chosen by their numeric keys, since ecCodes has no name for JMA's rain and cloud.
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
from meshcast.geo.nearest import NONE

_PARAMETERS = {  # (category, number) in discipline 0: the variable and its unit
    (0, 0): ("temperature", "K"),
    (0, 6): ("d2m", "K"),
    (1, 1): ("humidity", "%"),
    (1, 8): ("precipitation", "mm"),
    (1, 52): ("precipitation", "mm"),  # as JMA's guidance codes an amount
    (2, 1): ("wind", "m/s"),
    (2, 2): ("u", "m/s"),
    (2, 3): ("v", "m/s"),
    (6, 1): ("cloud", "%"),
}
_INSTANT, _OVER_A_PERIOD = (0, 1), (8, 11)  # product templates; the others are probabilities
_GROUND, _ABOVE_GROUND, _WHOLE_SKY = 1, 103, (10, 200)
_ACCUMULATION = 1
_MASKED = 1e30
_MINUTES = {0: 1, 1: 60, 2: 1440, 10: 180, 11: 360, 12: 720, 13: 1 / 60}  # code table 4.4


@dataclass(frozen=True)
class Field:
    """One field of a message. It can be read only until the next one is asked for."""

    library: Any
    handle: int

    def key(self, name: str) -> int | None:
        with suppress(self.library.KeyValueNotFoundError):
            return int(self.library.codes_get(self.handle, name, int))
        return None

    def array(self, name: str) -> Floats:
        self.library.codes_set(self.handle, "missingValue", _MASKED)
        values = self.library.codes_get_array(self.handle, name, float)
        return np.where(values == _MASKED, np.nan, values)

    @property
    def parameter(self) -> tuple[int, int]:
        return self.key("parameterCategory") or 0, self.key("parameterNumber") or 0

    @property
    def period(self) -> tuple[pd.Timestamp, pd.Timestamp, pd.Timestamp]:
        """The run, and the start and end of the time that the field is for."""
        run = pd.Timestamp(f"{self.key('dataDate')} {self.key('dataTime'):04d}")
        start = run + self._span("forecastTime", "indicatorOfUnitOfTimeRange")
        return run, start, start + self._span("lengthOfTimeRange", "indicatorOfUnitForTimeRange")

    @property
    def variable(self) -> str | None:
        """What meshcast would use it for: a value at the surface, from the main run."""
        name, _ = _PARAMETERS.get(self.parameter, (None, ""))
        template, surface = (
            self.key("productDefinitionTemplateNumber"),
            self.key("typeOfFirstFixedSurface"),
        )
        low = surface in (_GROUND, *_WHOLE_SKY) or (
            surface == _ABOVE_GROUND and (self.key("level") or 0) <= 10
        )
        if self.key("discipline") != 0 or not low or self.key("perturbationNumber"):
            return None
        if name == "precipitation":
            summed = self.key("typeOfStatisticalProcessing") == _ACCUMULATION
            return name if template in _OVER_A_PERIOD and summed else None
        return name if template in _INSTANT else None

    def _span(self, amount: str, unit: str) -> pd.Timedelta:
        return pd.Timedelta(minutes=(self.key(amount) or 0) * _MINUTES.get(self.key(unit) or 0, 0))


def fields(path: Path, name: str) -> Iterator[Field]:
    """Every field of every message. By default ecCodes stops at each message's first."""
    try:
        library = import_module("eccodes")
    except (ImportError, RuntimeError):
        raise MeshcastError(
            f"{name} is GRIB, which needs `pip install 'meshcast[grib]'`."
        ) from None
    with path.open("rb") as file:
        library.codes_grib_multi_support_on()
        try:
            while (handle := library.codes_grib_new_from_file(file)) is not None:
                try:
                    yield Field(library, handle)
                finally:
                    library.codes_release(handle)
        except library.CodesInternalError as error:
            raise MeshcastError(
                f"{name} is damaged or cut short ({error}). Fetch it again."
            ) from None
        finally:
            library.codes_grib_multi_support_reset_file(file)
            library.codes_grib_multi_support_off()


def read_grib(path: Path, name: str, options: ReadOptions) -> Source:
    periods = [
        (field.variable, *field.period, field.parameter) for field in _second_edition(path, name)
    ]
    ends = {
        (run, start, end) for variable, run, start, end, _ in periods if variable == "precipitation"
    }
    unused: Counter[str] = Counter()
    wanted = set()
    for number, (variable, run, start, end, parameter) in enumerate(periods):
        hourly = end - start == HOUR or (run, start, end - HOUR) in ends
        if variable and (variable != "precipitation" or hourly):
            wanted.add(number)
        elif variable:
            unused[f"precipitation over {(end - start) / HOUR:g} hours"] += 1
        else:
            unused["parameter {}/{}".format(*parameter)] += 1
    others = [f"{count} of {what}" for what, count in unused.items()]
    if not wanted:
        raise WrongKindError(
            f"{name} has {len(periods)} fields, and none is temperature, humidity, cloud, wind or "
            f"hourly precipitation at the surface: {listing(others)}. Use a surface product, "
            "such as MSM's Lsurf."
        )
    account = ReadReport(f"GRIB2, {len(periods)} fields", "forecast grid", unused=others)
    account.columns["issued"] = "the time of the run"
    account.remarks.append(
        "A run is delivered hours after its time (MSM: 150 minutes). "
        "Set delays.weather_minutes in meshcast.toml, or backtests will know it too early."
    )
    return weather_near_sites(
        name, _dataset(path, name, wanted, options, account), options, account
    )


def _second_edition(path: Path, name: str) -> Iterator[Field]:
    for field in fields(path, name):
        if field.key("edition") != 2:
            raise WrongKindError(
                f"{name} is GRIB1, and meshcast reads GRIB2. Download it as NetCDF."
            )
        yield field


def _dataset(
    path: Path, name: str, wanted: set[int], options: ReadOptions, account: ReadReport
) -> xr.Dataset:
    """Only the points near sites, so that a whole run never has to fit in memory."""
    grids: dict[str, tuple[Ints, Floats, Floats]] = {}
    parts = []
    for number, field in enumerate(fields(path, name)):
        if number not in wanted:
            continue
        try:
            grid = field.library.codes_get(field.handle, "md5GridSection")
            if grid not in grids:
                lat, lon = field.array("latitudes"), field.array("longitudes")
                points = np.setdiff1d(nearest_points(name, lat, lon, options), [NONE])
                grids[grid] = points, lat[points], lon[points]
                account.drop(len(lat) - len(points), "grid points that no site needs")
            points, lat, lon = grids[grid]
            values = field.array("values")[points]
        except field.library.CodesInternalError as error:
            raise MeshcastError(
                f"{name}: field {number + 1} cannot be unpacked ({error})."
            ) from None
        run, start, end = field.period
        columns = {"variable": field.variable, "issued": run, "start": start, "valid_time": end}
        parts.append(pd.DataFrame({"lat": lat, "lon": lon, "value": values} | columns))
    table = pd.concat(parts, ignore_index=True).sort_values("valid_time", kind="stable")
    table["place"] = table.groupby(["lat", "lon"]).ngroup()
    # Some models add rain up from the start of the run. MSM's covers one hour already.
    earlier = table.groupby(["variable", "issued", "start", "place"])["value"].shift()
    summed = table["valid_time"] - table["start"] > HOUR
    table["value"] = table["value"].mask(summed, (table["value"] - earlier).clip(lower=0))
    keys = ["issued", "valid_time", "place"]
    data = xr.Dataset.from_dataframe(table.groupby([*keys, "variable"])["value"].first().unstack())
    for variable, unit in _PARAMETERS.values():
        if variable in data:
            data[variable].attrs["units"] = unit
    places = table.groupby("place")[["lat", "lon"]].first()
    return data.assign_coords(lat=("place", places["lat"]), lon=("place", places["lon"]))
