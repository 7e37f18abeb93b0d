import re

import pandas as pd
import pytest

from meshcast.cli.arguments import planning
from meshcast.models.daily.plan_store import stored_plan
from meshcast.models.daily.totals import PERIOD_DAYS
from meshcast.models.week.store import stored_week
from meshcast.workspace.adjustments import read_adjustments
from meshcast.workspace.events import event_rules_in_force
from meshcast.workspace.history.daily import AMOUNTS
from tests.support.cafes import cafe, stored_cafes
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


def test_week_and_adjust(run, tmp_path):
    workspace = stored_cafes(tmp_path, cafe(59, "007"))
    (tmp_path / "sites.csv").write_text("site,sales_per_staff_hour\n007,40\n")
    run("import sites sites.csv")
    assert "Tue 2023-03-07 closed" in " ".join(run("week --at 2023-03-01 --out own.csv").split())
    own = pd.read_csv("own.csv")
    assert ",".join(own) == "time,site,forecast,lower,upper,usual,closed,staff"
    assert (len(own), own["time"][12], own["staff"][9]) == (336, "2023-03-01T12:00:00+01:00", 1)
    assert stored_week(workspace) is None

    assert "no adjustments" in run("adjust")
    assert "Give the day" in run("adjust --add 0", 1)
    assert "--hours" in run("adjust --at 2023-03-01T09:00 --closed", 1)
    run("adjust --at 2023-03-01 --hours 9 --add 100 --note =party<b> --no-training")
    run("adjust --at 2023-03-02..2023-03-03 --closed")
    assert "=party<b>" in run("week --at 2023-03-01 --days 3 --out new.csv --report r.html")
    assert "=party&lt;b&gt;" in (tmp_path / "r.html").read_text()
    new = pd.read_csv("new.csv")
    assert new["model_forecast"].tolist() == pytest.approx(own["forecast"][:72].tolist(), abs=0.01)
    assert (new["staff"][9], new["note"][9], new["staff"][24:].sum()) == (3, "'=party<b>", 0)

    party, closure = read_adjustments(workspace)
    assert (party.hours, party.train) == ((9, 10), False)
    run(f"adjust --remove {party.id}")
    assert closure.id in run("adjust")
    assert party.id not in run("adjust")
    run("week")
    assert stored_week(workspace).days == 14


@pytest.mark.parametrize("last_days", [[5] * 28, [0] * 27 + [5]])
def test_nothing_prints_as_nan(run, tmp_path, last_days):
    """Flat sales leave no error to compare with, and a closure no earlier month."""
    rows = shop(150).assign(visitors=[5] * 122 + last_days)
    stored(tmp_path, rows, rows[-1:].assign(site="new"))
    for line in ("daily", "daily --per week --chain", "daily --backtest 2", "retune"):
        shown = run(f"{line} --report r.html") + (tmp_path / "r.html").read_text()
        assert not re.search(r"(?i)\b(nan|inf)\b|∞", shown), line
