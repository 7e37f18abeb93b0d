"""Opens NetCDF files, finds their axes, and reads grids of population."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from meshcast.errors import MeshcastError, listing
from meshcast.feeds.files.archives import InputFile, check_unpacked_size
from meshcast.feeds.layouts.field_names import COMMON_HEADERS
from meshcast.feeds.layouts.headers import first_named
from meshcast.feeds.source import ReadOptions, ReadReport, Source, WrongKindError
from meshcast.geo.mesh import Mesh, MeshError
from meshcast.workspace.schema import CELLS, POPULATION
from meshcast.workspace.settings.imports import Imports

POPULATION_NAMES = f"population|{COMMON_HEADERS['population']['population']}"
# The height and width in degrees of a JIS mesh cell, by level: 1 km, 500 m and 250 m.
_MESH_STEPS = {3: (1 / 120, 1 / 80), 4: (1 / 240, 1 / 160), 5: (1 / 480, 1 / 320)}
_STEP_TOLERANCE = 0.03  # as a share of the step; coordinates are often stored as float32
_BYTES_PER_ROW = 40  # an estimate of the memory that one grid value takes as a table row


@dataclass(frozen=True)
class Axes:
    """The names of a dataset's time, latitude and longitude variables."""

    time: str
    lat: str
    lon: str


@contextmanager
def open_dataset(file: InputFile) -> Iterator[xr.Dataset]:
    """Open a NetCDF file lazily. The library's errors, in the block too, become user errors."""
    with file.on_disk() as path, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            with xr.open_dataset(path, engine="netcdf4", decode_timedelta=False) as data:
                # A truncated file in the classic format gives no error: it reads as zeros.
                if file.content(3) == b"CDF" and _stored_bytes(data) > path.stat().st_size:
                    raise MeshcastError(f"{file.name} is cut short. Fetch it again.")
                yield data
        except (OSError, RuntimeError, ValueError, OverflowError) as error:
            cause = str(getattr(error, "strerror", None) or error).partition("\n")[0].rstrip(".")
            raise MeshcastError(f"{file.name} is not a readable NetCDF file: {cause}.") from None


def _stored_bytes(data: xr.Dataset) -> int:
    """The size of all variables as stored, without compression."""
    return sum(
        variable.size * np.dtype(variable.encoding.get("dtype", "b")).itemsize
        for variable in data.variables.values()
    )


def variable_named(data: xr.Dataset, names: str) -> str | None:
    """The variable whose name, or else CF standard name, is one of the bar-separated `names`."""
    if variable_name := first_named(map(str, data.variables), names):
        return variable_name
    by_standard_name = {
        str(variable.attrs.get("standard_name", "")): str(key)
        for key, variable in data.variables.items()
    }
    standard_name = first_named(by_standard_name, names)
    return by_standard_name[standard_name] if standard_name else None


def find_axes(name: str, data: xr.Dataset) -> Axes:
    lat = variable_named(data, "lat|latitude")
    lon = variable_named(data, "lon|longitude")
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
    """Read a variable over time and either cell ids, or latitude and longitude.

    The table has the columns `time` (UTC), `cell` and `population`.
    """
    variable = variable_named(data, options.columns.get("population", POPULATION_NAMES))
    if variable is None:
        raise WrongKindError(
            f"{name} has no variable population; it has {listing(data.data_vars, most=12)}. "
            "Name it with --column population=VARIABLE."
        )
    check_unpacked_size(name, data[variable].size * _BYTES_PER_ROW, limits)
    time = _time_axis(name, data)
    cell = variable_named(
        data, options.columns.get("cell", f"cell|{COMMON_HEADERS['population']['cell']}")
    )
    if cell is None:
        axes = find_axes(name, data)
        ids, cells = _grid_cells(data, axes)
        cell = f"{axes.lat} and {axes.lon}"
    else:
        ids = data[cell].astype(str) if data[cell].dtype.kind == "S" else data[cell]
        cells = None
    expected = (*data[time].dims, *ids.dims)
    extra = [dim for dim, size in data[variable].sizes.items() if size > 1 and dim not in expected]
    if extra:
        raise MeshcastError(
            f"{name}: {variable} is also split by {listing(extra)}. Import the total."
        )
    columns = {"time": time, "cell": cell, "population": variable}
    report = ReadReport("NetCDF", "population grid", columns)
    report.units["times"] = "UTC, unless the time axis states an offset"
    table = _population_rows(data[time], ids, data[variable], report)
    return Source(
        name,
        table,
        lambda row: f"at {table['time'][row]}",
        None,
        report,
        kind=POPULATION,
        cells=cells,
    )


def _population_rows(
    time: xr.DataArray, ids: xr.DataArray, population: xr.DataArray, report: ReadReport
) -> pd.DataFrame:
    """One row for each time and cell that has a value."""
    # Integer codes take far less memory than the ids when they are repeated for every time.
    codes, distinct_ids = pd.factorize(ids.to_numpy().ravel())
    arrays = xr.broadcast(time, ids.copy(data=codes.reshape(ids.shape)), population)
    times, cell_codes, people = (array.to_numpy().ravel() for array in arrays)
    present = pd.notna(people)
    report.drop((~present).sum(), "masked values, which are missing and not zero")
    return pd.DataFrame(
        {
            "time": pd.DatetimeIndex(times[present], tz="UTC").round("s"),
            "cell": pd.Categorical.from_codes(cell_codes[present], pd.Index(distinct_ids)),
            "population": people[present],
        }
    )


def _grid_cells(data: xr.Dataset, axes: Axes) -> tuple[xr.DataArray, pd.DataFrame | None]:
    """A cell id for each grid point, and the `cells` table that those ids need, if any.

    On the JIS mesh the ids are mesh codes, which need no table. Otherwise they are "LAT_LON".
    """
    lat, lon = xr.broadcast(data[axes.lat].astype(float), data[axes.lon].astype(float))
    signed_lon = (lon.to_numpy().ravel() + 180) % 360 - 180
    points = pd.DataFrame({"lat": lat.to_numpy().ravel(), "lon": signed_lon})
    for level, steps in _MESH_STEPS.items():
        if _has_spacing(points, steps):
            # A point may be its cell's centre or south-west corner. A quarter step to the
            # north-east is well inside the cell in both cases.
            inside = (points + np.array(steps) / 4).to_numpy().tolist()
            with suppress(MeshError):
                codes = [Mesh.at(north, east, level).code for north, east in inside]
                return lat.copy(data=np.reshape(codes, lat.shape)), None
    points = points.round(5)
    ids = [f"{north:.5f}_{east:.5f}" for north, east in points.to_numpy()]
    return lat.copy(data=np.reshape(ids, lat.shape)), CELLS.conform(points.assign(cell=ids))


def _has_spacing(points: pd.DataFrame, steps: tuple[float, float]) -> bool:
    """Whether the closest points are `steps` degrees apart, on each axis with several values."""
    ratios = []
    for axis, step in zip(("lat", "lon"), steps, strict=True):
        gaps = np.diff(np.unique(points[axis]))
        if len(gaps):
            ratios.append(gaps.min() / step)
    return bool(ratios) and np.allclose(ratios, 1, atol=_STEP_TOLERANCE)
