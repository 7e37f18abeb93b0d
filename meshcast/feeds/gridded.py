"""The formats that are read through xarray."""

from meshcast.feeds.files import netcdf
from meshcast.feeds.files.archives import InputFile
from meshcast.feeds.source import ReadOptions, ReadReport, Source, WrongKindError
from meshcast.feeds.weather.grib import read_grib
from meshcast.feeds.weather.grids import weather_near_sites
from meshcast.workspace.schema import POPULATION, WEATHER, Kind
from meshcast.workspace.settings.imports import Imports

_MSM_LEAK = (
    "MSM archive files join the first hours of each run, and do not say when a value became known. "
    "They count as observations, so set delays.weather_minutes to 150 or more for a fair backtest."
)


def kind_in_grid(member: InputFile, form: str) -> Kind:
    if form == "grib":
        return WEATHER
    with netcdf.opened(member) as data:
        return POPULATION if netcdf.variable_named(data, netcdf.POPULATION_NAMES) else WEATHER


def read_grid(
    member: InputFile, form: str, kind: Kind, options: ReadOptions, limits: Imports
) -> Source:
    if kind is not WEATHER and (form == "grib" or kind is not POPULATION):
        raise WrongKindError(
            f"{member.name} is a grid of {kind_in_grid(member, form).name}, not {kind.name}."
        )
    if form == "grib":
        with member.on_disk() as path:
            return read_grib(path, member.name, options)
    with netcdf.opened(member) as data:
        if kind is POPULATION:
            return netcdf.read_population(member.name, data, options, limits)
        account = ReadReport("NetCDF", "weather grid")
        if {"r1h", "ncld", "psea"} & set(data.data_vars):
            account.layout, account.remarks = "MSM", [_MSM_LEAK]
        elif {"t2m", "tp", "tcc", "u10"} & set(data.data_vars):
            account.layout = "ERA5"
        return weather_near_sites(member.name, data, options, account)
