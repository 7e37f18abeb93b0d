"""Weather from NetCDF, GRIB, JMA, Open-Meteo and plain tables."""

import json
import lzma
import os

import eccodes
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from meshcast.feeds.weather.grib import read_fields
from tests.feeds.files.test_containers import zipped

LAT = np.array([35.75, 35.7, 35.65, 35.6])
LON = np.array([139.625, 139.6875, 139.75])
NEAREST = np.outer(LAT == 35.65, LON == 139.6875)  # to the site of the `tokyo` fixture
TIMES = pd.date_range("2025-04-13", periods=2, freq="h")


def netcdf(tmp_path, variables, names=("time", "lat", "lon"), lat=LAT, times=TIMES, **options):
    """Each variable has the given value at the nearest point, and another one elsewhere."""
    data = xr.Dataset(coords=dict(zip(names, (times, lat, LON), strict=True)))
    nearest = np.outer(np.isclose(lat, lat[np.abs(lat - 35.66).argmin()]), LON == 139.6875)
    for name, (value, unit) in variables.items():
        values = np.broadcast_to(value, len(times))[:, None, None] * np.where(nearest, 1, 0.99)
        data[name] = (names, values, {"units": unit})
    data.to_netcdf(tmp_path / "grid.nc", engine="netcdf4", **options)
    return (tmp_path / "grid.nc").read_bytes()


@pytest.mark.parametrize("direction", [1, -1])
def test_msm_is_unpacked_and_only_the_nearest_point_is_kept(read, tmp_path, direction):
    variables = {
        "temp": (293.15, "K"),
        "rh": (60, "%"),
        "ncld": (80, "%"),
        "r1h": (0, "mm/h"),
        "u": (3, "m/s"),
        "v": (-4, "m/s"),
    }
    packing = {"temp": (0.002613491379, 255.4004974), "r1h": (0.006116208155, 200)}
    encoding = {
        name: {"dtype": "int16", "scale_factor": scale, "add_offset": offset, "_FillValue": -32768}
        for name, (scale, offset) in packing.items()
    }
    content = netcdf(
        tmp_path, variables, lat=LAT[::direction], encoding=encoding, format="NETCDF3_CLASSIC"
    )
    rows = read(content, "weather")
    assert rows.pop("time").tolist() == ["2025-04-13 09:00", "2025-04-13 10:00"]
    assert rows.iloc[0].tolist() == pytest.approx([35.65, 139.6875, 20, 60, 80, 0, 5], abs=0.002)


def test_an_era5_download_is_two_files_in_a_zip(read, tmp_path):
    names = ("valid_time", "latitude", "longitude")
    instant = {
        "t2m": (293.15, "K"),
        "d2m": (283.15, "K"),
        "tcc": (0.8, "(0 - 1)"),
        "u10": (3, "m s**-1"),
        "v10": (4, "m s**-1"),
    }
    members = {
        "instant.nc": netcdf(tmp_path, instant, names),
        "accum.nc": netcdf(tmp_path, {"tp": ([0.001, 0.0025], "m")}, names),
    }
    rows = read(zipped(members), "weather")
    assert rows.iloc[1, 3:].tolist() == pytest.approx([20, 52.5, 80, 2.5, 5], abs=0.05)


def test_era5_land_accumulated_rain_becomes_hourly(read, tmp_path):
    times = pd.date_range("2025-04-12 23:00", periods=4, freq="h")
    content = netcdf(
        tmp_path,
        {"tp": ([0.009, 0.010, 0.002, 0.005], "m")},
        lat=np.array([35.7, 35.6]),
        times=times,
    )
    assert read(content, "weather")["precipitation"].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("lon", "stored_mm"),
    [
        (139.7, [0] * 3 + [10] * 21 + [0]),
        (139.75, [0] * 3 + [10] * 21 + [0]),  # the position does not show the product
        (139.75, [0] * 3 + [4, 6] + [0] * 20),
    ],
)
def test_one_shower_at_one_point_counts_once(read, tmp_path, lon, stored_mm):
    times = pd.date_range("2025-04-13 01:00", periods=25, freq="h")
    rain = ("valid_time", np.array(stored_mm) / 1000, {"units": "m"})
    data = xr.Dataset({"tp": rain}, {"valid_time": times, "latitude": 35.7, "longitude": lon})
    data.to_netcdf(tmp_path / "a.nc", engine="netcdf4")
    assert read(tmp_path / "a.nc", "weather")["precipitation"].sum() == 10


def test_stations_in_netcdf_with_the_time_of_their_run(read, tmp_path):
    places = {"lat": ("station", [34.7, 35.7]), "lon": ("station", [135.5, 139.7])}
    variables = places | {"temperature": (("time", "station"), [[5, 9]]), "ref_time": TIMES[0]}
    xr.Dataset(variables, {"time": TIMES[1:]}).to_netcdf(tmp_path / "a.nc", engine="netcdf4")
    rows = read(tmp_path / "a.nc", "weather")
    assert rows.to_numpy().tolist() == [["2025-04-13 10:00", 35.7, 139.7, "2025-04-13 09:00", 9]]


def test_unusable_grids_are_refused_with_the_reason(refusal, tmp_path):
    warm = {"t2m": (290, "K")}
    assert "within 50 km" in refusal(netcdf(tmp_path, warm, lat=LAT - 20), "weather")
    assert "one value a day" in refusal(
        netcdf(tmp_path, warm, times=pd.date_range("2025-04-13", periods=2)), "weather"
    )
    assert "its variables are sst" in refusal(netcdf(tmp_path, {"sst": (290, "K")}), "weather")
    assert "does not convert" in refusal(netcdf(tmp_path, {"wind": (3, "Beaufort")}), "weather")
    long = netcdf(
        tmp_path,
        warm,
        times=pd.date_range("2025-04-13", periods=99, freq="h"),
        format="NETCDF3_CLASSIC",
    )
    assert "cut short" in refusal(long[:-2000], "weather")


def grib(*entries):
    """One message of many fields, as JMA sends them. Sections 4 to 7 repeat for each field.

    An entry is (parameter category, parameter number, surface, start hour, hours summed, value).
    """
    parts = []
    for category, number, height, start, hours, value in entries:
        handle = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
        keys = {"dataDate": 20250413, "dataTime": 300, "Ni": 3, "Nj": 4}
        for axis, values, step in (("latitude", LAT, "j"), ("longitude", LON, "i")):
            keys[f"{axis}OfFirstGridPointInDegrees"] = values[0]
            keys[f"{axis}OfLastGridPointInDegrees"] = values[-1]
            keys[f"{step}DirectionIncrementInDegrees"] = abs(values[1] - values[0])
        keys |= {
            "productDefinitionTemplateNumber": 8 if hours else 0,
            "parameterCategory": category,
        }
        keys |= {"parameterNumber": number, "typeOfFirstFixedSurface": height[0]}
        keys |= {"scaleFactorOfFirstFixedSurface": 1, "scaledValueOfFirstFixedSurface": height[1]}
        keys |= {"forecastTime": start, "bitsPerValue": 24}
        if hours:
            keys |= {
                "typeOfStatisticalProcessing": 1,
                "indicatorOfUnitForTimeRange": 1,
                "lengthOfTimeRange": hours,
            }
        for key, setting in keys.items():
            eccodes.codes_set(handle, key, setting)
        eccodes.codes_set_values(handle, value * np.where(NEAREST, 1, 0.99).ravel())
        first = eccodes.codes_get(handle, "offsetSection4") if parts else 16
        parts.append(eccodes.codes_get_message(handle)[first:-4])
        eccodes.codes_release(handle)
    body = b"".join(parts)
    return b"GRIB\0\0\0\2" + (len(body) + 20).to_bytes(8) + body + b"7777"


# The GRIB type of surface, and its level in tenths of a metre or of a pascal.
GROUND = (1, 0)
AT_1_5_M = (103, 15)
AT_10_M = (103, 100)
ALOFT = (100, 850000)  # a pressure level


@pytest.mark.parametrize("order", [1, -1])
def test_the_temperature_is_that_of_the_air_near_two_metres(read, order):
    fields = [
        (0, 0, GROUND, 1, 0, 313.15),
        (0, 0, AT_10_M, 1, 0, 291),
        (0, 0, AT_1_5_M, 1, 0, 293.15),
    ]
    assert read(grib(*fields[::order]), "weather")["temperature"].tolist() == [20]


@pytest.mark.parametrize("second_rain", [(1, 1, 0.5), (0, 2, 2.5)], ids=["hourly", "since the run"])
def test_every_field_of_a_grib_message_is_read(read, refusal, second_rain):
    content = grib(
        (0, 0, ALOFT, 1, 0, 270),
        (0, 0, AT_1_5_M, 1, 0, 293.15),
        (1, 1, AT_1_5_M, 1, 0, 60),
        (6, 1, GROUND, 1, 0, 80),
        (2, 2, AT_10_M, 1, 0, 3),
        (2, 3, AT_10_M, 1, 0, 4),
        (1, 8, GROUND, 0, 1, 2),
        (1, 8, GROUND, *second_rain),
    )
    rows = read(content, "weather")
    assert rows.iloc[0].tolist() == [
        "2025-04-13 13:00",
        35.65,
        139.6875,
        "2025-04-13 12:00",
        20,
        60,
        80,
        2,
        5,
    ]
    assert rows["precipitation"].tolist() == [2, 0.5]
    assert "cut short" in refusal(content[:-50], "weather")


OBSDL = """ダウンロードした時刻：2025/04/14 10:00:00

,,,,東京,東京,東京,東京,東京,東京,東京,大阪,大阪,大阪
年,月,日,時,風速(m/s),風速(m/s),風速(m/s),風速(m/s),雲量(10分比),雲量(10分比),雲量(10分比),気温(℃),気温(℃),気温(℃)
,,,,,,風向,風向,,,,,,
,,,,,品質情報,,品質情報,,品質情報,均質番号,,品質情報,均質番号
2025,4,13,23,2.4,8,北西,1,10-,8,1,-1.5,5,1
2025,4,13,24,9.9,2,静穏,8,0+,8,1,7.0,4,1
"""


def test_obsdl_stations_side_by_side_with_their_flags(read, refusal):
    rows = read(OBSDL.encode("cp932"), "weather").astype(object).fillna("")
    assert rows.to_numpy().tolist() == [
        ["2025-04-13 23:00", 34.68, 135.52, -1.5, "", ""],
        ["2025-04-13 23:00", 35.69, 139.75, "", 100, 2.4],
        ["2025-04-14 00:00", 35.69, 139.75, "", 0, ""],
    ]
    unknown = OBSDL.replace("東京", "練馬").replace("大阪", "練馬")
    assert "[imports.stations]" in refusal(unknown, "weather")
    assert set(read(unknown, "weather", site="0012")["lat"]) == {35.66}
    assert "holds weather, not pos" in refusal(OBSDL)


def test_amedas_for_one_station_or_one_time(read, write):
    values = {
        "temp": [12.5, 0],
        "humidity": [None, 5],
        "wind": [30, 2],
        "precipitation1h": [1.5, 1],
    }
    point = {"20250413181000": values | {"prefNumber": 44, "observationNumber": 132}}
    everywhere = write(json.dumps({"44132": values, "11001": values}), "20250413181000.json")
    for content in (json.dumps(point), everywhere):
        assert read(content, "weather").to_numpy().tolist() == [
            ["2025-04-13 18:10", 35.69, 139.75, 12.5, 1.5]
        ]


def test_open_meteo_in_any_unit_with_forecasts_from_its_download(read, write):
    place = {"latitude": 51.5, "longitude": -0.12, "utc_offset_seconds": 3600}
    hourly = {
        "time": ["2025-04-13T01:00", "2025-04-13T02:00"],
        "temperature_2m": [50, None],
        "wind_speed_10m": [36, 18],
    }
    units = {"temperature_2m": "°F", "wind_speed_10m": "km/h"}
    daily = {"time": ["2025-04-13"], "temperature_2m_max": [60]}
    as_csv = (
        "latitude,longitude,elevation,utc_offset_seconds,timezone\n51.5,-0.12,23,3600,Europe/London\n\n"
        "time,temperature_2m (°F),wind_speed_10m (km/h)\n"
        "2025-04-13T01:00,50,36\n2025-04-13T02:00,NaN,18\n\n"
        "time,temperature_2m_max (°F)\n2025-04-13,60\n"
    )
    for content in (
        json.dumps([place | {"hourly": hourly, "hourly_units": units, "daily": daily}]),
        as_csv,
    ):
        downloaded = pd.Timestamp("2025-04-13 09:30+09:00").timestamp()
        path = write(content)
        os.utime(path, (downloaded, downloaded))
        assert read(path, "weather").astype(object).fillna("").to_numpy().tolist() == [
            ["2025-04-13 09:00", 51.5, -0.12, "", 10, 10],
            ["2025-04-13 10:00", 51.5, -0.12, "2025-04-13 09:30", "", 5],
        ]


@pytest.mark.parametrize(
    "content",
    [
        "time,temp (°F),Wind Speed [km/h]\n2025-04-13 9:00,50,36\n",
        "time,temp,wind\n,°F,km/h\n2025-04-13 9:00,50,36\n",
        "time,temp,wind\n2025-04-13 9:00,50 °F,36 km/h\n",
    ],
)
def test_a_unit_is_read_from_the_header_a_second_row_or_the_value(read, content):
    assert read(content, "weather", site="0012").iloc[0, 1:].tolist() == [35.66, 139.7, 10, 10]


@pytest.mark.real_data
@pytest.mark.parametrize(
    ("name", "count", "first"),
    [
        ("amedas_json/*.json", 18, ["2024-11-23 18:00", 35.69, 139.75, 12, 45, 0, 3.2]),
        ("jma_obsdl/*17col.csv", 1, ["2016-01-01 01:00", 35.69, 139.75, 5.2, 0, 2.4]),
        ("jma_obsdl/*27col.csv", 3, ["2024-02-05 19:00", 35.69, 139.75, 0.6, 98, 3, 3.9]),
        ("open_meteo/*.csv", 672, ["2025-06-30 00:00", 35.7, 139.6875, 23.4, 82, 0]),
        ("docomo_mss/*.csv", 3, ["2024-01-01 01:00", "362257264", 19]),
    ],
)
def test_hourly_samples_are_read(real_data, read, name, count, first):
    (path,) = (real_data / "formats").glob(name)
    rows = read(path, "population" if "docomo" in name else "weather")
    assert len(rows) == count
    assert rows.iloc[0].dropna().tolist() == first


@pytest.mark.real_data
@pytest.mark.parametrize(
    ("name", "kind", "message"),
    [
        ("era5/*accum.nc", "weather", "one value a day"),
        ("era5/*instant.nc", "weather", "its variables are sst"),
        ("jma_obsdl/daily*", "weather", "daily or monthly values"),
        ("jma_grib2/*GUID*", "weather", "13 of precipitation over 3 hours"),
        ("estat_mesh/*.txt", "population", "census"),
        ("mlit_jinryu/*.csv", "population", "monthly means"),
    ],
)
def test_unusable_samples_are_refused_with_the_reason(real_data, refusal, name, kind, message):
    messages = [refusal(path, kind) for path in (real_data / "formats").glob(name)]
    assert messages and all(message in text for text in messages)


@pytest.mark.real_data
def test_the_grib_samples_have_all_their_fields(real_data, write):
    counts = []
    for path in sorted((real_data / "formats/jma_grib2").glob("Z*")):
        content = lzma.decompress(path.read_bytes()) if path.suffix == ".xz" else path.read_bytes()
        counts.append(sum(1 for _ in read_fields(write(content), path.name)))
    assert counts == [7, 16, 45]
