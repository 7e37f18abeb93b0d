"""The commands, files, reports and pages of `monthly` and `assortment`."""

import shutil
from datetime import date

import pandas as pd
import pytest

from meshcast import Workspace
from meshcast.cli import main
from meshcast.cli.arguments import items as flags
from meshcast.demo.city import City
from meshcast.demo.menu import item_pos
from meshcast.models import by_item
from meshcast.models.assortment.filtering import RECIPES
from meshcast.models.assortment.ratings import PERIODS
from meshcast.workspace.directory import WorkspaceDir
from tests.support.items import daily
from tests.web.clients import bearer, client_of

HOSTILE_ITEM = '=1+1 <b>"x",'
SITES = City().sites.iloc[::4]


@pytest.fixture(scope="module")
def _menu(tmp_path_factory):
    folder = tmp_path_factory.mktemp("menu")
    workspace = Workspace.init(folder, timezone="Asia/Tokyo", country="JP")
    workspace.import_data("sites", SITES)
    pos = item_pos(SITES, date(2025, 6, 20))
    workspace.import_data(
        "pos", pos.assign(item=pos["item"].cat.rename_categories({"Highball": HOSTILE_ITEM}))
    )
    return folder


@pytest.fixture
def menu(_menu, tmp_path):
    return shutil.copytree(_menu, tmp_path / "menu")


def client(folder, only_site=None):
    workspace = WorkspaceDir(folder)
    pages = client_of(workspace)
    pages.headers["Accept-Language"] = "en"
    if only_site:
        pages.headers.update(bearer(workspace, "site", only_site))
    return pages


def test_the_choices_in_help_are_the_real_ones():
    assert (tuple(RECIPES), PERIODS) == (flags.RECIPES, flags.PERIODS)


@pytest.mark.parametrize("command", ["monthly", "assortment"])
def test_files_reports_and_python_agree(menu, tmp_path, capsys, command):
    out = {kind: tmp_path / f"out.{kind}" for kind in ("csv", "parquet", "html")}
    assert main([command, "-w", str(menu), "--out", str(out["csv"])]) == 0
    assert main([command, "-w", str(menu), "--out", str(out["parquet"])]) == 0
    assert main([command, "-w", str(menu), "--report", str(out["html"])]) == 0
    assert "Lower is better" in capsys.readouterr().out
    table = getattr(by_item, command)(WorkspaceDir(menu))
    pd.testing.assert_frame_equal(pd.read_parquet(out["parquet"]), table)
    text = pd.read_csv(out["csv"])
    assert text["item"].tolist() == table["item"].replace(HOSTILE_ITEM, f"'{HOSTILE_ITEM}").tolist()
    assert text["forecast"].tolist() == pytest.approx(table["forecast"].tolist(), nan_ok=True)
    report = out["html"].read_text()
    assert "=1+1 &lt;b&gt;" in report
    assert HOSTILE_ITEM not in report


def test_the_demo_menu_has_something_to_show(menu):
    rules = by_item.monthly(WorkspaceDir(menu)).groupby("item")["rule"].first()
    assert rules[["Lemon soda", "Teriyaki burger", "Shaved ice", "Miso katsu"]].tolist() == [
        "second_month",
        "third_month",
        "returning",
        "ended",
    ]
    assert {"ranked", "off_sale", "few_sites"} <= set(
        by_item.assortment(WorkspaceDir(menu))["status"]
    )


def test_pages_follow_the_calendar_and_new_imports(menu):
    pages = client(menu)
    assert "July 2025 by item" in pages.get("/monthly").text
    (menu / "item_calendar.csv").write_text("event,item,from,factor\ncampaign,Gyoza,2025-07,1.5\n")
    assert "キャンペーン +50%" in pages.get("/monthly?item=Gyoza&lang=ja").text
    pages.cookies.clear()
    assert "Most similar sites" in pages.get("/assortment?site=otemachi-2&recipe=paper").text
    Workspace(menu).import_data("pos", daily("Gyoza", "2025-07-01", "2025-07-01", site="yotsuya-3"))
    assert "August 2025 by item" in pages.get("/monthly").text
    for page in ("monthly", "assortment"):
        assert "no sales by item" in pages.get(f"/{page}?site=nowhere").text


@pytest.mark.parametrize("page", ["/monthly", "/assortment"])
def test_a_sites_token_shows_no_other_site(menu, page):
    own, *others = SITES.to_dict("records")
    (menu / "item_calendar.csv").write_text("event,site,month,factor\nseason,secret-1,7,2\n")
    pages = client(menu, own["site"])
    text = pages.get(page).text
    assert own["name"] in text
    assert 'class="entry"' in text
    assert not [site for site in others if site["site"] in text or site["name"] in text]
    assert "secret" not in text
    assert pages.get(page, params={"site": others[0]["site"]}).status_code == 403


@pytest.mark.parametrize(
    ("columns", "monthly", "assortment"),
    [
        ({"item": "note"}, "needs sales by item", "needs sales by item"),
        ({"quantity": "sales"}, "needs the quantity", "needs the quantity"),
        ({}, "needs 3 finished months", "at least 3 sites"),
    ],
)
def test_too_little_data_gets_a_message(empty, tmp_path, capsys, columns, monthly, assortment):
    empty.import_data("pos", daily("tea", "2024-01-01", "2024-02-10").rename(columns=columns))
    for name, message in (("monthly", monthly), ("assortment", assortment)):
        assert main([name, "-w", str(tmp_path / "w")]) == 1
        assert message in capsys.readouterr().err
        page = client(tmp_path / "w").get(f"/{name}")
        assert (page.status_code, message in page.text) == (200, True)
        assert "必要" in client(tmp_path / "w").get(f"/{name}?lang=ja").text


@pytest.mark.parametrize(
    ("flag", "value", "message"),
    [
        ("--at", "2025-13", "is not a month like"),
        ("--at", "2020-01", "before 2020-01, and the POS has 0"),
        ("--site", "nowhere", "has no sales by item"),
    ],
)
def test_wrong_flags(menu, capsys, flag, value, message):
    assert main(["monthly", "-w", str(menu), flag, value]) == 1
    assert message in capsys.readouterr().err
