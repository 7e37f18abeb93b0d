"""NetCDF files: their axes, and grids of population."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from meshcast.errors import MeshcastError, listing
from meshcast.feeds.files.archives import InputFile, check_unpacked_size
from meshcast.feeds.layouts.field_names import USUAL
from meshcast.feeds.layouts.headers import first_named
from meshcast.feeds.source import ReadOptions, ReadReport, Source, WrongKindError
from meshcast.geo.mesh import Mesh, MeshError
from meshcast.workspace.schema import CELLS, POPULATION
from meshcast.workspace.settings.imports import Imports

POPULATION_NAMES = f"population|{USUAL['population']['population']}"
_MESH_STEPS = {3: (1 / 120, 1 / 80), 4: (1 / 240, 1 / 160), 5: (1 / 480, 1 / 320)}  # degrees
_BYTES_PER_ROW = 40


@dataclass(frozen=True)
class Axes:
    time: str
    lat: str
    lon: str


@contextmanager
def opened(member: InputFile) -> Iterator[xr.Dataset]:
    """Values are unpacked, and read only when they are asked for."""
    with member.on_disk() as path, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            with xr.open_dataset(path, engine="netcdf4", decode_timedelta=False) as data:
                # The classic format reads whatever is missing from a file as zeros.
                stored = sum(
                    v.size * np.dtype(v.encoding.get("dtype", "b")).itemsize
                    for v in data.variables.values()
                )
                if member.content(3) == b"CDF" and stored > path.stat().st_size:
                    raise MeshcastError(f"{member.name} is cut short. Fetch it again.")
                yield data
        except (OSError, RuntimeError, ValueError, OverflowError) as error:
            cause = str(getattr(error, "strerror", None) or error).partition("\n")[0].rstrip(".")
            raise MeshcastError(f"{member.name} is not a readable NetCDF file: {cause}.") from None


def variable_named(data: xr.Dataset, names: str) -> str | None:
    """By its name, or else by its CF standard name."""
    standard = {
        str(v.attrs.get("standard_name", "")): str(key) for key, v in data.variables.items()
    }
    found = first_named(map(str, data.variables), names)
    return found or standard.get(first_named(standard, names) or "?")


def find_axes(name: str, data: xr.Dataset) -> Axes:
    lat, lon = (variable_named(data, names) for names in ("lat|latitude", "lon|longitude"))
    if lat is None or lon is None:
        raise WrongKindError(
            f"{name} has no latitude and longitude; it has {listing(data.variables)}."
        )
    return Axes(_time_axis(name, data), lat, lon)


def _time_axis(name: str, data: xr.Dataset) -> str:
    time = variable_named(data, "valid_time|time|datetime|timestamp|date")
    if time is None or data[time].dtype.kind != "M":
        raise WrongKindError(
            f"{name} has no time axis with units such as 'hours since 2026-04-01'."
        )
    return time


def read_population(name: str, data: xr.Dataset, options: ReadOptions, limits: Imports) -> Source:
    """A variable over time and either cell ids, or latitude and longitude."""
    variable = variable_named(data, options.columns.get("population", POPULATION_NAMES))
    if variable is None:
        raise WrongKindError(
            f"{name} has no variable population; it has {listing(data.data_vars, most=12)}. "
            "Name it with --column population=VARIABLE."
        )
    check_unpacked_size(name, data[variable].size * _BYTES_PER_ROW, limits)
    time, cells = _time_axis(name, data), None
    cell = variable_named(data, options.columns.get("cell", f"cell|{USUAL['population']['cell']}"))
    if cell is None:
        ids, cells = _grid_cells(data, axes := find_axes(name, data))
        cell = f"{axes.lat} and {axes.lon}"
    else:
        ids = data[cell].astype(str) if data[cell].dtype.kind == "S" else data[cell]
    if extra := [
        d
        for d, n in data[variable].sizes.items()
        if n > 1 and d not in (*data[time].dims, *ids.dims)
    ]:
        raise MeshcastError(
            f"{name}: {variable} is also split by {listing(extra)}. Import the total."
        )
    codes, distinct = pd.factorize(ids.to_numpy().ravel())
    arrays = xr.broadcast(data[time], ids.copy(data=codes.reshape(ids.shape)), data[variable])
    times, places, people = (array.to_numpy().ravel() for array in arrays)
    known = pd.notna(people)
    table = pd.DataFrame(
        {
            "time": pd.DatetimeIndex(times[known], tz="UTC").round("s"),
            "cell": pd.Categorical.from_codes(places[known], pd.Index(distinct)),
            "population": people[known],
        }
    )
    account = ReadReport(
        "NetCDF", "population grid", {"time": time, "cell": cell, "population": variable}
    )
    account.units["times"] = "UTC, unless the time axis states an offset"
    account.drop((~known).sum(), "masked values, which are missing and not zero")
    return Source(
        name,
        table,
        lambda row: f"at {table['time'][row]}",
        None,
        account,
        kind=POPULATION,
        cells=cells,
    )


def _grid_cells(data: xr.Dataset, axes: Axes) -> tuple[xr.DataArray, pd.DataFrame | None]:
    """JIS codes if the grid is that mesh. Otherwise ids made of the positions, and their table."""
    lat, lon = xr.broadcast(data[axes.lat].astype(float), data[axes.lon].astype(float))
    points = pd.DataFrame(
        {"lat": lat.to_numpy().ravel(), "lon": (lon.to_numpy().ravel() + 180) % 360 - 180}
    )
    for level, steps in _MESH_STEPS.items():
        gaps = [
            np.diff(np.unique(points[axis])) / step
            for axis, step in zip(points, steps, strict=True)
        ]
        if any(map(len, gaps)) and all(
            np.isclose(gap.min(), 1, atol=0.03) for gap in gaps if len(gap)
        ):
            with suppress(MeshError):  # a quarter step inwards serves centres and corners alike
                inside = (points + np.array(steps) / 4).to_numpy().tolist()
                codes = [Mesh.at(north, east, level).code for north, east in inside]
                return lat.copy(data=np.reshape(codes, lat.shape)), None
    points = points.round(5)
    ids = [f"{north:.5f}_{east:.5f}" for north, east in points.to_numpy()]
    return lat.copy(data=np.reshape(ids, lat.shape)), CELLS.conform(points.assign(cell=ids))
