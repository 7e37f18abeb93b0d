"""Population from DOCOMO's files, plain tables and NetCDF grids."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from meshcast.geo.mesh import Mesh
from tests.feeds.files.test_containers import zipped

HEADER = "date,time,area,residence,age,gender,population\r\n"
TOTAL = "20240101,0010,533935992,-1,-1,-1,50\r\n20240101,0010,533935991,-1,-1,-1,19\r\n"
BY_AGE = "20240101,0010,533935992,-1,20,1,25\r\n20240101,0010,533935992,-1,30,2,20\r\n"
BY_PREFECTURE = "20240101,0010,533935992,13,-1,-1,30\r\n20240101,0010,533935992,14,-1,-1,12\r\n"
BY_CITY = "20240101,0010,533935992,13101,-1,-1,28\r\n"
VARIANTS = (TOTAL, BY_AGE, BY_PREFECTURE, BY_CITY)
ROWS = [["2024-01-01 00:10", "533935991", 19], ["2024-01-01 00:10", "533935992", 50]]


@pytest.mark.parametrize(
    "content",
    [
        HEADER + TOTAL,
        TOTAL,
        TOTAL.replace("20240101,", "20240101,2,"),
        HEADER.replace("date,", "date,day_of_week,") + TOTAL.replace("20240101,", "20240101,2,"),
        (HEADER + TOTAL).replace(",0010,", ",10,"),
        HEADER + "".join(VARIANTS[::-1]),
        zipped(
            {
                f"20240101/clipped_mesh_pop_202401010010_0000{n}.csv.zip": zipped(
                    {"a.csv": HEADER + rows}
                )
                for n, rows in enumerate(VARIANTS)
            }
        ),
        "日時,メッシュコード,性別,人口\n"
        "2024/1/1 0:10,533935991,計,19\n2024/1/1 0:10,533935992,計,50\n"
        "2024/1/1 0:10,533935992,男,30\n2024/1/1 0:10,533935993,計,*\n",
    ],
    ids=range(8),
)
def test_people_are_counted_once_and_absent_cells_stay_absent(read, content):
    assert read(content, "population").to_numpy().tolist() == ROWS


def test_a_breakdown_is_used_until_the_total_arrives_and_never_replaces_it(load):
    rows = load(HEADER + BY_PREFECTURE + BY_CITY + BY_AGE, "population")
    assert rows["population"].tolist() == [45]
    load(HEADER + TOTAL, "population")
    assert load(HEADER + BY_AGE, "population")["population"].tolist() == [19, 50]


def test_hourly_files_warn_that_the_population_step_differs(read, write, tmp_path):
    for hour in range(12):
        write(TOTAL.replace(",0010,", f",{hour:02d}00,"), f"day/{hour}.csv")
    assert "a reading every 60 minutes" in read(tmp_path / "day", "population").attrs["notes"]


@pytest.mark.parametrize("code", ["53393599", "533935992", "5339359921"])
def test_the_three_mesh_sizes_are_read(read, code):
    rows = read(f"time,mesh,pop\n2024-01-01 0:10,{code},5\n", "population")
    assert rows["cell"].tolist() == [code]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,cell,population\n2024-01-01 0:10,533935885,5\n", "a 2 km mesh"),
        ("time,cell,population\n2024-01-01 0:10,533935,5\n", "a 10 km mesh"),
        ("time,cell,population\n2024-01-01 0:10,53393599211,5\n", "a 125 m mesh"),
        (
            "time,cell,population\n"
            + "".join(f"2024-01-01 0:10,53393599{n:02d},5\n" for n in range(100)),
            "a 100 m mesh",
        ),
        ("date,cell,population\n2024-01-01,533935992,5\n", "dates without a time of day"),
        (
            "mesh1kmid,year,month,dayflag,timezone,population\n53393599,2021,12,0,0,5\n",
            "monthly means",
        ),
        ("KEY_CODE,HTKSYORI,T001101001\n,,　人口（総数）\n533935992,0,64\n", "a census table"),
    ],
    ids=range(7),
)
def test_unsupported_meshes_and_statistics_are_refused_with_the_reason(refusal, content, message):
    assert message in refusal(content, "population")


def write_grid(tmp_path, people, **coordinates):
    times = pd.to_datetime(["2023-12-31 15:10"])
    data = xr.Dataset(
        {"population": (["time", *coordinates], [people])}, {"time": times, **coordinates}
    )
    data.to_netcdf(tmp_path / "grid.nc", engine="netcdf4")
    return tmp_path / "grid.nc"


@pytest.mark.parametrize("corner", [0, 1])
def test_a_grid_on_the_mesh_gets_its_codes(read, tmp_path, corner):
    lat, lon = np.array(Mesh.parse("533935991").centre) - corner * np.array([1 / 480, 1 / 320])
    axes = {"lat": np.float32([lat + 1 / 240, lat]), "lon": np.float32([lon, lon + 1 / 160])}
    path = write_grid(tmp_path, [[np.nan, np.nan], [19, 50]], **axes)
    assert read(path, "population").to_numpy().tolist() == ROWS


def test_a_grid_may_name_its_cells(read, tmp_path):
    path = write_grid(tmp_path, [50, 19], cell=[533935992, 533935991])
    assert read(path, "population").to_numpy().tolist() == ROWS


def test_a_grid_off_the_mesh_adds_its_points_as_cells(empty, tmp_path):
    empty.import_data(
        "population", write_grid(tmp_path, [[7, 8]], lat=[40.75], lon=[286.0, 286.01])
    )
    rows = empty.export("population").merge(empty.export("cells")).sort_values("lon")
    assert rows[["lon", "population"]].to_numpy().tolist() == [[-74, 7], [-73.99, 8]]
