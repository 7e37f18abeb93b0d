import pandas as pd
import pytest

from meshcast import Workspace
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.history.daily import stored_days
from tests.support.town import configured

DAY = "2026-04-01"
FORMS = {
    "receipts": {
        "time": [f"{DAY} 12:05", f"{DAY} 12:05", f"{DAY} 18:30"],
        "receipt": ["1", "1", "2"],
        "item": ["tea", "cake", "tea"],
        "sales": [10, 20, 30],
    },
    "hours": {"time": [f"{DAY} 12:00", f"{DAY} 18:00"], "sales": [30, 30]},
    "one hour": {"time": [f"{DAY} 12:00"], "sales": [30]},
    "items": {"date": DAY, "item": ["tea", "cake"], "sales": [40, 20]},
    "one item": {"date": DAY, "item": ["tea"], "sales": [40]},
    "payments": {"date": DAY, "payment": ["cash", "card"], "sales": [15, 45]},
    "net total": {"date": [DAY], "sales": [55]},
}


def stored(folder, *tables, timezone="Asia/Kolkata", **settings):
    api = Workspace.init(folder, timezone=timezone, country="JP")
    for table in tables:
        api.import_data("pos", pd.DataFrame(table), site="a")
    return configured(folder, **settings)


@pytest.mark.parametrize(
    ("forms", "sales"),
    [
        (["hours", "receipts", "items", "payments"], 60),
        (["items", "payments"], 60),
        (["one hour", "receipts"], 60),
        (["one hour", "items"], 60),
        (["one item", "hours"], 60),
        (["net total", "items", "receipts"], 55),
    ],
)
def test_a_day_stored_in_several_forms_counts_once(tmp_path, forms, sales):
    days = stored_days(stored(tmp_path, *(FORMS[name] for name in forms)))
    assert days[["date", "site", "sales"]].to_numpy().tolist() == [[pd.Timestamp(DAY), "a", sales]]


def test_items_and_parties(tmp_path):
    workspace = stored(tmp_path, FORMS["net total"], FORMS["one item"], FORMS["receipts"])
    assert stored_days(workspace)["parties"].tolist() == [2]
    items = stored_days(workspace, by_item=True)[["item", "sales", "parties"]]
    assert items.to_numpy().tolist() == [["cake", 20, 1], ["tea", 40, 2]]


@pytest.mark.parametrize("timezone", ["Pacific/Kiritimati", "Pacific/Pago_Pago", "Europe/Berlin"])
def test_the_night_belongs_to_the_day_before_but_a_date_is_a_date(tmp_path, timezone):
    dates = pd.date_range("2025-01-01", periods=200)
    nights = {"time": dates + pd.Timedelta(hours=28, minutes=30), "sales": 1}
    totals = {"date": dates.strftime("%F"), "visitors": 2}
    workspace = stored(tmp_path, nights, totals, timezone=timezone, day_start_hour=5)
    days = stored_days(workspace)
    assert days["date"].tolist() == dates.tolist()
    assert days[["sales", "visitors"]].eq([1, 2]).all(axis=None)
    assert stored_days(workspace, dates[3], dates[150])["date"].tolist() == dates[3:150].tolist()


def test_no_pos_is_an_empty_table(empty, tmp_path):
    assert stored_days(WorkspaceDir(tmp_path / "w"), by_item=True).empty
