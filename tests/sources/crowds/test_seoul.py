import csv

import geopandas as gpd
import pandas as pd
import pytest
import shapely

from meshcast.sources.crowds.seoul import PLACES
from meshcast.sources.failures import Reason
from meshcast.workspace.schema import CELLS, POPULATION
from tests.sources.crowds.services import SeoulService
from tests.sources.harness import Harness, workspace_with
from tests.support.service import MockService, Response

NOW = pd.Timestamp("2026-07-16 23:40+09:00")
AREAS = {
    "POI001": ("2026-07-16 23:10", 4000, 4500, "N"),
    "POI002": ("2026-07-16 23:10", 9000, 9500, "Y"),
}


@pytest.fixture
def harness(tmp_path, monkeypatch):
    monkeypatch.setenv("SEOUL_KEY", "seoul-key")
    workspace = workspace_with(tmp_path / "w", timezone="Asia/Seoul", country="KR")
    return lambda service, **options: Harness(
        workspace, NOW, type="seoul", base_url=service.url, **options
    )


def test_readings_are_stored_once_and_stand_ins_never(harness):
    with SeoulService(dict(AREAS)) as service:
        source = harness(service, place=["POI001", "POI002", "POI999"])
        assert source.poll().notes == ["Seoul has no reading for POI999."]
        assert source.poll("5min").rows == {}
        service.areas["POI001"] = ("2026-07-16 23:15", 5000, 5500, "N")
        source.poll("5min")
    assert source.rows(POPULATION).to_numpy().tolist() == [
        [pd.Timestamp("2026-07-16 14:10Z"), "POI001", 4250],
        [pd.Timestamp("2026-07-16 14:15Z"), "POI001", 5250],
    ]


def test_a_bad_key_is_refused_in_xml_with_status_200(harness):
    with SeoulService(AREAS, key="another") as service:
        failure = harness(service).poll().failure
    assert failure.reason == Reason.DENIED
    assert len(service.requests) == 1


def test_outlines_in_a_national_projection_place_the_cells(harness, tmp_path):
    square = shapely.box(126.97, 37.56, 126.99, 37.58)
    outlines = gpd.GeoDataFrame(
        {"AREA_CD": ["POI001"], "AREA_NM": ["강남"]}, geometry=[square], crs=4326
    )
    outlines.to_crs(5179).to_file(tmp_path / "areas.shp", encoding="cp949")
    with SeoulService(AREAS) as service:
        source = harness(service, place=["POI001"], areas=str(tmp_path / "areas.shp"))
        assert source.poll().failure is None
    cell = source.rows(CELLS).iloc[0]
    assert cell.tolist() == ["POI001", pytest.approx(37.57), pytest.approx(126.98)]


@pytest.mark.real_data
def test_the_recorded_reply_and_the_citys_list(harness, real_data):
    folder = real_data.parent / "specs/seoul"
    recorded = Response((folder / "citydata_ppltn.recorded.json").read_bytes())
    with MockService(lambda _: recorded) as service:
        source = harness(service, place=["POI072"])
        source.poll()
    expected = [pd.Timestamp("2026-07-16 23:10+09:00"), "POI072", 45000]
    assert source.rows(POPULATION).to_numpy().tolist() == [expected]
    with (folder / "places.csv").open(encoding="utf-8-sig") as places:
        assert tuple(row["AREA_CD"] for row in csv.DictReader(places)) == PLACES
