import pandas as pd
import pytest

from meshcast.cli.arguments import planning
from meshcast.models.daily.plan_store import stored_plan
from meshcast.models.daily.totals import PERIOD_DAYS
from meshcast.workspace.events import event_rules_in_force
from meshcast.workspace.history.daily import AMOUNTS
from tests.support.shops import moved_sale, shop, stored


def test_daily(run, tmp_path):
    workspace = stored(tmp_path, shop(70, "007"), shop(70, "<b>"))
    assert "Moved by: The day of the week" in run("daily --at 2023-03-01 --days 3 --out out.csv")
    rows = pd.read_csv("out.csv", dtype={"site": str})
    assert list(rows.columns) == ["date", "site", "forecast", "lower", "upper", "mean", "closed"]
    assert rows.iloc[2, :2].tolist() == ["2023-03-03", "007"]
    assert stored_plan(workspace) is None
    assert "2023-03-12, 7 days" in run("daily --chain --per week --report r.html --out o.parquet")
    assert pd.read_parquet("o.parquet")["site"].tolist() == ["chain"] * 4
    assert len(stored_plan(workspace).keys) == 2
    assert "&lt;b&gt;" in (tmp_path / "r.html").read_text()
    assert "2023-02-26" in run("daily --backtest 2 --days 7 --site 007 --report r.html")
    assert "過去データでの検証" in (tmp_path / "r.html").read_text()
    assert "no quantity" in run("daily --target units", 1)
    assert "needs actuals" in run("daily --backtest --at 2023-04-01", 1)


def test_retune(run, tmp_path):
    workspace = stored(tmp_path, moved_sale(250, "2023-05-01"), events='Sale = "day 5"')
    assert "nothing to undo" in run("retune --undo", 1)
    assert "--from-site needs --site" in run("retune --from-site a", 1)
    shown = run("retune --report r.html")
    assert "1 best remove Sale; add Sale: day 20" in " ".join(shown.split())
    assert all(words in (tmp_path / "r.html").read_text() for words in ("毎月20日", "派生元"))
    assert len(event_rules_in_force(workspace)) == 1
    assert "no pattern 9" in run("retune --apply 9", 1)
    assert "Applied pattern 2: remove Sale." in run("retune --apply 2")
    assert "Took back: Sale." in run("retune --undo")
    assert "Applied pattern 1" in run("retune --apply")
    assert len(event_rules_in_force(workspace)) == 3
    assert "Nothing was changed" in run("retune --apply")


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ('events = { Sale = "the 5th" }', 'daily.events: "the 5th" is not a date rule'),
        ('events = { Sale = "holiday Xmas" }', 'no holiday "Xmas"'),
        ('foreign_holidays = ["China"]', 'no holidays are known for "China"'),
        ("paydays = [32]", "daily.paydays"),
    ],
)
def test_bad_settings(run, tmp_path, setting, message):
    stored(tmp_path, shop(30))
    path = tmp_path / "meshcast.toml"
    path.write_text(path.read_text().replace("[daily]", f"[daily]\n{setting}"))
    assert message in run("daily", 1)


def test_the_choices_in_help_are_the_real_ones():
    assert set(planning.TARGETS) == set(AMOUNTS)
    assert tuple(PERIOD_DAYS) == planning.PERIODS
