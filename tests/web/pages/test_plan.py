import shutil

import pandas as pd
import pytest

from meshcast import Workspace
from meshcast.models.daily.plan_store import refresh_plan
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.events import EventRule, push_pattern
from tests.support.shops import shop, stored, with_sale
from tests.web.clients import bearer, client_of

NOW = pd.Timestamp("2023-05-01 09:00", tz="Asia/Tokyo")


def page(workspace, query="", only_site=None):
    headers = bearer(workspace, "site", only_site) if only_site else {}
    return client_of(workspace).get(f"/plan{query}", headers=headers | {"Accept-Language": "en"})


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plan")
    workspace = stored(folder, shop(120, "east"), with_sale(shop(120, "west"), 9))
    names = pd.DataFrame({"site": ["east", "west"], "name": ["<i>East", "Westgate"]})
    Workspace(folder).import_data("sites", names)
    push_pattern(workspace, [EventRule("West market", "day 9", site="west")])
    refresh_plan(workspace, NOW)
    return workspace


@pytest.mark.parametrize("per", ["day", "3days", "week"])
def test_the_chains_page_names_sites_events_and_holidays(workspace, per):
    text = page(workspace, f"?per={per}").text
    for words in ("All sites", "&lt;i&gt;East", "West market", "Children&#39;s Day", "Mon 1 May"):
        assert words in text
    assert "<i>East" not in text


def test_a_site_sees_nothing_of_another(workspace, tmp_path):
    # A copy, because once it has a token a workspace refuses the other tests' requests.
    workspace = WorkspaceDir(shutil.copytree(workspace.folder, tmp_path / "w"))
    text = page(workspace, only_site="east").text
    assert "The day of the week" in text
    assert not any(words in text for words in ("west", "Westgate", "West market"))
    assert page(workspace, "?site=west", only_site="east").status_code == 403


def test_a_missing_site_or_plan_gets_a_message(workspace, tmp_path):
    assert "has no site" in page(workspace, "?site=north").text
    response = page(stored(tmp_path, shop(10)))
    assert (response.status_code, "28 days of POS" in response.text) == (200, True)
