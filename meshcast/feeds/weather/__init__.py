"""Readers for weather providers' formats: JMA, Open-Meteo, and GRIB and NetCDF grids."""
