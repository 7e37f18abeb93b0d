import pandas as pd
import pytest
from fastapi import FastAPI
from fastapi.testclient import TestClient

from meshcast import Workspace
from meshcast.models.daily.refresh import refresh_plan
from meshcast.web import viewer
from meshcast.web.routes import planning
from meshcast.workspace.events import Marking, push_pattern
from tests.shops import shop, stored, with_sale

NOW = pd.Timestamp("2023-05-01 09:00", tz="Asia/Tokyo")


def page(store, query="", only_site=None):
    app = FastAPI()
    app.include_router(planning.router)
    viewing = viewer.Viewer(store, store.settings.voice("en"), NOW, only_site)
    app.dependency_overrides[viewer.Viewing.__metadata__[0].dependency] = lambda: viewing
    return TestClient(app).get(f"/plan{query}")


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plan")
    store = stored(folder, shop(120, "east"), with_sale(shop(120, "west"), 9))
    names = pd.DataFrame({"site": ["east", "west"], "name": ["<i>East", "Westgate"]})
    Workspace(folder).import_data("sites", names)
    push_pattern(store, [Marking("West market", "day 9", site="west")])
    refresh_plan(store, NOW)
    return store


@pytest.mark.parametrize("per", ["day", "3days", "week"])
def test_the_chain(store, per):
    text = page(store, f"?per={per}").text
    for words in ("All sites", "&lt;i&gt;East", "West market", "Children&#39;s Day", "Mon 1 May"):
        assert words in text
    assert "<i>East" not in text


def test_a_site_sees_nothing_of_another(store):
    text = page(store, only_site="east").text
    assert "The day of the week" in text
    assert not any(words in text for words in ("west", "Westgate", "West market"))
    assert page(store, "?site=west", only_site="east").status_code == 403


def test_what_is_lacking_is_said(store, tmp_path):
    assert "has no site" in page(store, "?site=north").text
    response = page(stored(tmp_path, shop(10)))
    assert (response.status_code, "28 days of POS" in response.text) == (200, True)
