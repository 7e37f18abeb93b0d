"""Turns a weather grid in xarray into canonical rows, for the grid points nearest to sites."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from meshcast.arrays import Floats, Ints
from meshcast.clock import DAY, HOUR
from meshcast.errors import MeshcastError, listing
from meshcast.feeds.files.netcdf import Axes, find_axes, variable_named
from meshcast.feeds.source import ReadOptions, ReadReport, Source, WrongKindError
from meshcast.feeds.values.units import unit_conversion
from meshcast.feeds.weather.climate import relative_humidity
from meshcast.geo.nearest import NO_NEIGHBOUR, nearest
from meshcast.workspace.schema import WEATHER, WEATHER_VARIABLES

RADIUS_KM = 50.0  # the farthest that a site's weather may come from
_CANDIDATES = 4  # points per site; the nearest may be masked, as the sea is in a land model
_BLOCK_VALUES = 20_000_000  # grid values that are loaded at once, to bound memory
_ERA5_STEP = 0.25  # degrees between its grid points
_ERA5_LAND_STEP = 0.1
_MEASURABLE_MM = 0.1  # below this, packed values of drizzle or of no rain may repeat
_LEVEL_MM = 0.001  # a smaller change is rounding
_MIN_LEVEL_HOURS = 3  # two equal hours may be chance
_RAIN_ROUNDING_MM = 0.01  # a running sum may fall by this much through rounding alone
# Each field's names in MSM, ERA5, wgrib2's output and the CF conventions. `u` and `v` are the
# eastward and northward wind. They and the dew point are only used to derive other fields.
_VARIABLE_NAMES = {
    "temperature": "t2m|2t|temp|TMP_1D5maboveground|TMP_2maboveground|tas|air_temperature",
    "humidity": "rh|r2|RH_1D5maboveground|RH_2maboveground|hurs|relative_humidity",
    "dew point": "d2m|2d|dew_point_temperature",
    "cloud": "ncld|tcc|TCDC_surface|clt|cloud_area_fraction",
    "precipitation": "r1h|tp|APCP_surface|rain|precipitation_amount",
    "wind": "si10|wind_speed",
    "u": "u10|10u|UGRD_10maboveground|uas|eastward_wind",
    "v": "v10|10v|VGRD_10maboveground|vas|northward_wind",
}
# The canonical field whose unit each of these shares.
_MEASURED_AS = {"dew point": "temperature", "u": "wind", "v": "wind"}
_DEFAULT_UNITS = {"t2m": "K", "d2m": "K", "tp": "m", "tcc": "1"}  # if the file states none
_ISSUED_NAMES = "issued|ref_time|reftime|forecast_reference_time"


def weather_near_sites(
    name: str, data: xr.Dataset, options: ReadOptions, report: ReadReport
) -> Source:
    """Canonical weather rows for each site's nearest grid point that has values."""
    axes = find_axes(name, data)
    issued = _issue_time_variable(data, axes)
    if issued and data[issued].size == 1:
        data = data.squeeze(data[issued].dims)
    data = data.set_coords([axes.time, axes.lat, axes.lon, issued or axes.time])
    variables = _surface_variables(name, data, axes, options)
    _refuse_daily_values(name, data[axes.time])
    table = _values_near_sites(name, data[list(variables.values())], axes, options, report)

    rows = _times_and_positions(table, axes, issued)
    for field, variable in variables.items():
        unit = options.units.get(_MEASURED_AS.get(field, field)) or str(
            data[variable].attrs.get("units", _DEFAULT_UNITS.get(variable, ""))
        )
        rows[field] = _in_canonical_unit(name, field, table[variable], unit, report)
    _add_derived_fields(rows, variables, report)
    if variables.get("precipitation") == "tp":
        rows["precipitation"] = _hourly_amounts(rows, np.unique(data[axes.lat]), report)
    rows = rows[[column for column in WEATHER.names if column in rows]].reset_index(drop=True)
    rows = rows.round(dict.fromkeys(WEATHER_VARIABLES, 3))

    report.columns |= {"time": axes.time, "lat": axes.lat, "lon": axes.lon}
    report.unused += [str(key) for key in data.data_vars if key not in variables.values()]
    report.units["times"] = "UTC"
    return Source(name, rows, lambda row: f"at {rows['time'][row]}", None, report, kind=WEATHER)


def _issue_time_variable(data: xr.Dataset, axes: Axes) -> str | None:
    """The variable with the time of the forecast's run, if there is one."""
    issued = variable_named(data, _ISSUED_NAMES)
    if not issued and "step" in data.coords:
        issued = "time"  # in files converted from GRIB, `valid_time` is `time` plus `step`
    return None if issued == axes.time else issued


def _refuse_daily_values(name: str, time: xr.DataArray) -> None:
    times = pd.DatetimeIndex(np.unique(time))
    if len(times) > 1 and (times[1:] - times[:-1]).min() >= DAY:
        raise WrongKindError(
            f"{name} has one value a day at most, and meshcast needs hourly weather."
        )


def _values_near_sites(
    name: str, data: xr.Dataset, axes: Axes, options: ReadOptions, report: ReadReport
) -> pd.DataFrame:
    """A row for each time and chosen point, with the dataset's own names and units."""
    lat, lon = xr.broadcast(data[axes.lat], data[axes.lon])
    candidates = nearest_points(name, lat.to_numpy().ravel(), lon.to_numpy().ravel(), options)
    points = np.unique(candidates[candidates != NO_NEIGHBOUR])
    # A file of a single point has no spatial dimensions, and so gets no indices.
    indices: dict[str, Ints] = dict(
        zip(map(str, lat.dims), np.unravel_index(points, lat.shape or 1), strict=False)
    )
    table = pd.concat(list(_read_in_blocks(data, axes, indices)), ignore_index=True)
    table["point"] = points[table["point"]]
    table = table.dropna(subset=list(data.data_vars), how="all")
    table = table[table["point"].isin(_first_with_values(candidates, table["point"].unique()))]
    report.drop(lat.size - table["point"].nunique(), "grid points that no site needs")
    return table


def _times_and_positions(table: pd.DataFrame, axes: Axes, issued: str | None) -> pd.DataFrame:
    rows = pd.DataFrame(
        {
            "time": table[axes.time].dt.round("s").dt.tz_localize("UTC"),
            "lat": table[axes.lat].astype(float).round(5),
            "lon": _signed_longitudes(table[axes.lon].to_numpy(float)).round(5),
        }
    )
    if issued in table and table[issued].dtype.kind == "M":
        rows["issued"] = table[issued].dt.tz_localize("UTC")
    return rows


def nearest_points(name: str, lat: Floats, lon: Floats, options: ReadOptions) -> Ints:
    """Each site's nearest grid points, as indices into the flat arrays `lat` and `lon`.

    The shape is (site, candidate), nearest first. Candidates beyond `RADIUS_KM` are `NO_NEIGHBOUR`.
    """
    sites = pd.DataFrame(list(options.hints.site_positions.values()), columns=["lat", "lon"])
    if sites.empty:
        raise MeshcastError(
            f"{name} is a grid, of which only the points near sites are kept, and no site has a "
            "position yet. Give them lat and lon with `meshcast import sites` first."
        )
    # A global grid is large, so search only the latitudes within a degree of the sites.
    band = np.flatnonzero((lat > sites["lat"].min() - 1) & (lat < sites["lat"].max() + 1))
    points = pd.DataFrame({"lat": lat[band], "lon": _signed_longitudes(lon[band])})
    in_band, _ = nearest(sites, points, _CANDIDATES, RADIUS_KM)
    found = np.append(band, NO_NEIGHBOUR)[in_band]  # NONE is -1, so it selects the appended NONE
    if (found == NO_NEIGHBOUR).all():
        raise WrongKindError(
            f"{name} covers {np.nanmin(lat):g} to {np.nanmax(lat):g} north, {np.nanmin(lon):g} to "
            f"{np.nanmax(lon):g} east, and has no point within {RADIUS_KM:g} km of a site."
        )
    return found


def _signed_longitudes(lon: Floats) -> Floats:
    """Longitudes from -180 to 180. Many grids count from 0 to 360."""
    return np.where(lon > 180, lon - 360, lon)


def _surface_variables(
    name: str, data: xr.Dataset, axes: Axes, options: ReadOptions
) -> dict[str, str]:
    """The variable for each field, as {field: variable}.

    Variables with several levels of another dimension, such as pressure, are not considered.
    """
    allowed = {*data[axes.time].dims, *data[axes.lat].dims, *data[axes.lon].dims}
    allowed |= {"expver", "issued"}
    at_surface = [
        key
        for key, values in data.items()
        if all(dim in allowed or size == 1 for dim, size in values.sizes.items())
    ]
    surface = data[at_surface]
    found = {}
    for field, names in _VARIABLE_NAMES.items():
        if variable := variable_named(surface, options.columns.get(field, f"{field}|{names}")):
            found[field] = variable
        elif options.columns.get(field):
            raise MeshcastError(f"{name} has no variable {options.columns[field]} at the surface.")
    if not {*WEATHER_VARIABLES} & set(found) and not {"u", "v"} <= set(found):
        raise WrongKindError(
            f"{name} has no {', '.join(WEATHER_VARIABLES)} at the surface; its variables are "
            f"{listing(data.data_vars, most=12) or 'none'}. Name one with --column FIELD=VARIABLE."
        )
    return found


def _read_in_blocks(
    data: xr.Dataset, axes: Axes, indices: dict[str, Ints]
) -> Iterator[pd.DataFrame]:
    """The values at the grid points `indices`, as tables of consecutive times.

    The column `point` is a position in `indices`. Loading the points' bounding box and selecting
    from it is much faster than reading scattered points from the file.
    """
    box = data.isel({dim: slice(index.min(), index.max() + 1) for dim, index in indices.items()})
    picks = {dim: xr.DataArray(index - index.min(), dims="point") for dim, index in indices.items()}
    time_dim = next(iter(data[axes.time].dims), None)
    length = box.sizes[time_dim] if time_dim else 1
    value_count = sum(values.size for values in box.values())
    step = max(1, _BLOCK_VALUES * length // max(1, value_count))
    for start in range(0, max(length, 1), step):
        block = box.isel({time_dim: slice(start, start + step)} if time_dim else {}).load()
        block = block.isel(picks) if picks else block.expand_dims("point")
        if "expver" in block.dims:  # final and preliminary ERA5: each hour is in one of them
            block = block.mean("expver")
        block = block.assign_coords(point=np.arange(block.sizes["point"]))
        yield block.to_dataframe().reset_index()


def _first_with_values(candidates: Ints, with_values: Ints) -> Ints:
    """Each site's first point in `candidates`, (site, candidate), that is in `with_values`."""
    usable = np.isin(candidates, with_values)
    first: Ints = candidates[usable & (usable.cumsum(axis=1) == 1)]
    return first


def _in_canonical_unit(
    name: str, field: str, values: pd.Series, unit: str, report: ReadReport
) -> pd.Series:
    measure = _MEASURED_AS.get(field, field)
    canonical = next(column.unit for column in WEATHER.columns if column.name == measure)
    factors = unit_conversion(measure, unit)
    if factors is None:
        raise MeshcastError(
            f'{name}: {values.name} is in "{unit}", which does not convert to {canonical}.'
        )
    if field == measure:
        report.columns[field] = str(values.name)
        report.units[field] = canonical if factors == (1, 0) else f"{canonical}, from {unit}"
    scale, offset = factors
    return values.astype(float) * scale + offset


def _add_derived_fields(rows: pd.DataFrame, found: dict[str, str], report: ReadReport) -> None:
    """Compute wind speed from its components and humidity from the dew point, if missing."""
    if "wind" not in found and {"u", "v"} <= set(found):
        rows["wind"] = np.hypot(rows["u"], rows["v"])
        report.columns["wind"] = f"{found['u']} and {found['v']}"
    if "humidity" not in found and {"temperature", "dew point"} <= set(found):
        rows["humidity"] = relative_humidity(rows["temperature"], rows["dew point"])
        report.columns["humidity"] = f"{found['dew point']} and {found['temperature']}"


def _is_running_sum(rows: pd.DataFrame, increase: pd.Series, lat: Floats) -> bool:
    """Whether `tp` accumulates, given its `increase` within each day and the grid's latitudes."""
    if (increase < -_RAIN_ROUNDING_MM).any() or increase.isna().all():
        return False
    if len(lat) > 1 and np.isclose(np.diff(lat).min(), _ERA5_LAND_STEP, atol=1e-3):
        return True
    # A single point has no step, but may lie on only one of the two grids.
    if len(lat) == 1:
        position = rows[["lat", "lon"]].iloc[0].to_numpy(float)
        if _is_on_grid(position, _ERA5_LAND_STEP) and not _is_on_grid(position, _ERA5_STEP):
            return True
    # Rain does not fall at exactly one rate for hours, but a sum stays level once it stops.
    stays_level = (increase.abs() < _LEVEL_MM) & (rows["precipitation"] > _MEASURABLE_MM)
    return bool(stays_level.sum() >= _MIN_LEVEL_HOURS)


def _is_on_grid(degrees: Floats, step: float) -> bool:
    return bool(np.allclose(degrees / step, np.round(degrees / step), rtol=0, atol=0.01))


def _hourly_amounts(rows: pd.DataFrame, lat: Floats, report: ReadReport) -> pd.Series:
    """Precipitation per hour, in mm, from the variable `tp` on a grid with the latitudes `lat`.

    ERA5-Land accumulates it from each midnight UTC, while ERA5 uses the name for hourly amounts.
    """
    rows = rows.sort_values("time")
    hour_start = rows["time"] - HOUR
    by_day = rows.groupby(["lat", "lon", hour_start.dt.floor("D")])
    increase = by_day["precipitation"].diff()
    if not _is_running_sum(rows, increase, lat):
        return rows["precipitation"]
    report.remarks.append(
        "tp adds up over each UTC day, as in ERA5-Land, and was turned into hourly amounts."
    )
    hourly = increase.where(by_day["time"].diff() == HOUR)
    is_first_hour = hour_start.dt.hour == 0
    return hourly.mask(is_first_hour, rows["precipitation"]).clip(lower=0)
