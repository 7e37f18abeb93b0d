"""Reads NetCDF and GRIB grids. Imported on demand, because xarray is slow to load."""

from meshcast.feeds.files import netcdf
from meshcast.feeds.files.archives import InputFile
from meshcast.feeds.source import ReadOptions, ReadReport, Source, WrongKindError
from meshcast.feeds.weather.grib import read_grib
from meshcast.feeds.weather.grids import weather_near_sites
from meshcast.workspace.schema import POPULATION, WEATHER, Kind
from meshcast.workspace.settings.imports import Imports

# Variable names that identify a product.
_MSM_VARIABLES = {"r1h", "ncld", "psea"}
_ERA5_VARIABLES = {"t2m", "tp", "tcc", "u10"}
_MSM_DELAY_REMARK = (
    "MSM archive files join the first hours of each run, and do not say when a value became known. "
    "They count as observations, so set delays.weather_minutes to 150 or more for a fair backtest."
)


def kind_in_grid(file: InputFile, file_format: str) -> Kind:
    """Population if a NetCDF file has such a variable, and otherwise weather."""
    if file_format == "grib":
        return WEATHER
    with netcdf.open_dataset(file) as data:
        return POPULATION if netcdf.variable_named(data, netcdf.POPULATION_NAMES) else WEATHER


def read_grid(
    file: InputFile, file_format: str, kind: Kind, options: ReadOptions, limits: Imports
) -> Source:
    """Read a "grib" file of weather, or a "netcdf" file of weather or population."""
    is_supported = kind is WEATHER or (kind is POPULATION and file_format == "netcdf")
    if not is_supported:
        raise WrongKindError(
            f"{file.name} is a grid of {kind_in_grid(file, file_format).name}, not {kind.name}."
        )
    if file_format == "grib":
        with file.on_disk() as path:
            return read_grib(path, file.name, options)
    with netcdf.open_dataset(file) as data:
        if kind is POPULATION:
            return netcdf.read_population(file.name, data, options, limits)
        report = ReadReport("NetCDF", "weather grid")
        if _MSM_VARIABLES & set(data.data_vars):
            report.layout = "MSM"
            report.remarks.append(_MSM_DELAY_REMARK)
        elif _ERA5_VARIABLES & set(data.data_vars):
            report.layout = "ERA5"
        return weather_near_sites(file.name, data, options, report)
