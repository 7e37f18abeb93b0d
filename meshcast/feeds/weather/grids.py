"""From gridded weather in xarray to rows at the points that sites need."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from meshcast.arrays import Floats, Ints
from meshcast.clock import DAY, HOUR
from meshcast.errors import MeshcastError, listing
from meshcast.feeds.files.netcdf import Axes, find_axes, variable_named
from meshcast.feeds.source import ReadOptions, ReadReport, Source, WrongKindError
from meshcast.feeds.values.units import conversion
from meshcast.geo.nearest import NONE, nearest
from meshcast.workspace.schema import WEATHER, WEATHER_VARIABLES

RADIUS_KM = 50.0
_CANDIDATES = 4  # the nearest point may be masked, as the sea is in a land model
_BLOCK_VALUES = 20_000_000
_NAMES = {  # of MSM, ERA5, wgrib2 and CF
    "temperature": "t2m|2t|temp|TMP_1D5maboveground|TMP_2maboveground|tas|air_temperature",
    "humidity": "rh|r2|RH_1D5maboveground|RH_2maboveground|hurs|relative_humidity",
    "dew point": "d2m|2d|dew_point_temperature",
    "cloud": "ncld|tcc|TCDC_surface|clt|cloud_area_fraction",
    "precipitation": "r1h|tp|APCP_surface|rain|precipitation_amount",
    "wind": "si10|wind_speed",
    "u": "u10|10u|UGRD_10maboveground|uas|eastward_wind",
    "v": "v10|10v|VGRD_10maboveground|vas|northward_wind",
}
_MEASURED_AS = {"dew point": "temperature", "u": "wind", "v": "wind"}
_USUAL_UNITS = {"t2m": "K", "d2m": "K", "tp": "m", "tcc": "1"}
_ISSUED = "issued|ref_time|reftime|forecast_reference_time"


def weather_near_sites(
    name: str, data: xr.Dataset, options: ReadOptions, account: ReadReport
) -> Source:
    axes = find_axes(name, data)
    issued = variable_named(data, _ISSUED) or ("time" if "step" in data.coords else None)
    if issued and issued != axes.time and data[issued].size == 1:
        data = data.squeeze(data[issued].dims)
    data = data.set_coords([axes.time, axes.lat, axes.lon, issued or axes.time])
    found = _variables(name, data, axes, options)
    times = pd.DatetimeIndex(np.unique(data[axes.time]))
    if len(times) > 1 and (times[1:] - times[:-1]).min() >= DAY:
        raise WrongKindError(
            f"{name} has one value a day at most, and meshcast needs hourly weather."
        )
    lat, lon = xr.broadcast(data[axes.lat], data[axes.lon])
    candidates = nearest_points(name, lat.to_numpy().ravel(), lon.to_numpy().ravel(), options)
    points = np.unique(candidates[candidates != NONE])
    indices: dict[str, Ints] = dict(
        zip(map(str, lat.dims), np.unravel_index(points, lat.shape or 1), strict=False)
    )
    table = pd.concat(list(_blocks(data[list(found.values())], axes, indices)), ignore_index=True)
    table["point"] = points[table["point"]]
    table = table.dropna(subset=list(found.values()), how="all")
    table = table[table["point"].isin(_first_with_values(candidates, table["point"].unique()))]
    rows = pd.DataFrame(
        {
            "time": table[axes.time].dt.round("s").dt.tz_localize("UTC"),
            "lat": table[axes.lat].astype(float).round(5),
            "lon": wrapped(table[axes.lon].to_numpy(float)).round(5),
        }
    )
    if issued in table and issued != axes.time and table[issued].dtype.kind == "M":
        rows["issued"] = table[issued].dt.tz_localize("UTC")
    for field, variable in found.items():
        rows[field] = _converted(name, field, table[variable], data[variable], account)
    _derive(rows, found, account)
    if found.get("precipitation") == "tp" and _is_era5_land(data, axes):
        rows["precipitation"] = _hourly_amounts(rows, account)
    account.columns |= {"time": axes.time, "lat": axes.lat, "lon": axes.lon}
    account.unused += [
        str(variable) for variable in data.data_vars if variable not in found.values()
    ]
    account.drop(lat.size - table["point"].nunique(), "grid points that no site needs")
    account.units["times"] = "UTC"
    rows = rows[[column for column in WEATHER.names if column in rows]].reset_index(drop=True)
    rows = rows.round(dict.fromkeys(WEATHER_VARIABLES, 3))
    return Source(name, rows, lambda row: f"at {rows['time'][row]}", None, account, kind=WEATHER)


def nearest_points(name: str, lat: Floats, lon: Floats, options: ReadOptions) -> Ints:
    """(site, candidate): positions in `lat` and `lon`, nearest first."""
    sites = pd.DataFrame(list(options.known.site_positions.values()), columns=["lat", "lon"])
    if sites.empty:
        raise MeshcastError(
            f"{name} is a grid, of which only the points near sites are kept, and no site has a "
            "position yet. Give them lat and lon with `meshcast import sites` first."
        )
    band = np.flatnonzero((lat > sites["lat"].min() - 1) & (lat < sites["lat"].max() + 1))
    points = pd.DataFrame({"lat": lat[band], "lon": wrapped(lon[band])})
    found = np.append(band, NONE)[nearest(sites, points, _CANDIDATES, RADIUS_KM)[0]]
    if (found == NONE).all():
        raise WrongKindError(
            f"{name} covers {np.nanmin(lat):g} to {np.nanmax(lat):g} north, {np.nanmin(lon):g} to "
            f"{np.nanmax(lon):g} east, and has no point within {RADIUS_KM:g} km of a site."
        )
    return found


def wrapped(lon: Floats) -> Floats:
    return np.where(lon > 180, lon - 360, lon)


def _variables(name: str, data: xr.Dataset, axes: Axes, options: ReadOptions) -> dict[str, str]:
    """Those at the surface: any other dimension, such as pressure, has a single level."""
    usual = {*data[axes.time].dims, *data[axes.lat].dims, *data[axes.lon].dims, "expver", "issued"}
    surface = data[
        [
            key
            for key, values in data.items()
            if all(d in usual or n == 1 for d, n in values.sizes.items())
        ]
    ]
    found = {}
    for field, names in _NAMES.items():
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


def _blocks(data: xr.Dataset, axes: Axes, indices: dict[str, Ints]) -> Iterator[pd.DataFrame]:
    """Reading a box and picking from it is far quicker than reading scattered points."""
    box = data.isel({dim: slice(index.min(), index.max() + 1) for dim, index in indices.items()})
    picks = {dim: xr.DataArray(index - index.min(), dims="point") for dim, index in indices.items()}
    along = next(iter(data[axes.time].dims), None)
    length = box.sizes[along] if along else 1
    step = max(1, _BLOCK_VALUES * length // max(1, sum(values.size for values in box.values())))
    for start in range(0, max(length, 1), step):
        block = box.isel({along: slice(start, start + step)} if along else {}).load()
        block = block.isel(picks) if picks else block.expand_dims("point")
        if "expver" in block.dims:  # final and preliminary ERA5: each hour is in one of them
            block = block.mean("expver")
        yield (
            block.assign_coords(point=np.arange(block.sizes["point"])).to_dataframe().reset_index()
        )


def _first_with_values(candidates: Ints, with_values: Ints) -> Ints:
    usable = np.isin(candidates, with_values)
    first: Ints = candidates[usable & (usable.cumsum(axis=1) == 1)]
    return first


def _converted(
    name: str, field: str, values: pd.Series, variable: xr.DataArray, account: ReadReport
) -> pd.Series:
    unit = str(variable.attrs.get("units", _USUAL_UNITS.get(str(variable.name), "")))
    measure = _MEASURED_AS.get(field, field)
    canonical = next(column.unit for column in WEATHER.columns if column.name == measure)
    if (factors := conversion(measure, unit)) is None:
        raise MeshcastError(
            f'{name}: {variable.name} is in "{unit}", which does not convert to {canonical}.'
        )
    if field == measure:
        account.columns[field] = str(variable.name)
        account.units[field] = canonical + f", from {unit}" * (factors != (1, 0))
    return values.astype(float) * factors[0] + factors[1]


def _derive(rows: pd.DataFrame, found: dict[str, str], account: ReadReport) -> None:
    if "wind" not in found and {"u", "v"} <= set(found):
        rows["wind"] = np.hypot(rows["u"], rows["v"])
        account.columns["wind"] = f"{found['u']} and {found['v']}"
    if "humidity" not in found and {"temperature", "dew point"} <= set(found):
        # The Magnus formula, with the constants of Alduchov and Eskridge (1996).
        dew, air = (
            17.625 * rows[name] / (243.04 + rows[name]) for name in ("dew point", "temperature")
        )
        rows["humidity"] = np.minimum(100 * np.exp(dew - air), 100)
        account.columns["humidity"] = f"{found['dew point']} and {found['temperature']}"


def _is_era5_land(data: xr.Dataset, axes: Axes) -> bool:
    lat = np.unique(data[axes.lat])
    return len(lat) > 1 and bool(np.isclose(np.diff(lat).min(), 0.1, atol=1e-3))


def _hourly_amounts(rows: pd.DataFrame, account: ReadReport) -> pd.Series:
    """ERA5-Land adds its rain up from each midnight UTC, under the name that ERA5 uses hourly."""
    rows = rows.sort_values("time")
    began = rows["time"] - HOUR
    by = rows.groupby(["lat", "lon", began.dt.floor("D")])
    gain = by["precipitation"].diff()
    if (gain < -0.01).any() or gain.isna().all():
        return rows["precipitation"]
    account.remarks.append(
        "tp adds up over each UTC day, as in ERA5-Land, and was turned into hourly amounts."
    )
    return (
        gain.where(by["time"].diff() == HOUR)
        .mask(began.dt.hour == 0, rows["precipitation"])
        .clip(lower=0)
    )
