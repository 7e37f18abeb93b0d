import pytest

from meshcast.models.actuals import actuals
from meshcast.models.backtest import Backtest, Scenario
from meshcast.models.walk import walk_forward
from meshcast.web.report import backtest_report
from tests.town import END, HOSTILE_NAME, SPLIT


@pytest.mark.browser
def test_the_report_draws_offline_and_keeps_names_as_text(town_store, models, browser, tmp_path):
    rows = walk_forward(town_store, models["live"], SPLIT, END)
    result = Backtest(
        Scenario(SPLIT), models["live"], rows.merge(actuals(town_store, "sales", SPLIT, END))
    )
    path = tmp_path / "report.html"
    path.write_text(
        backtest_report(result, None, {"b": HOSTILE_NAME}, town_store.settings.voice()),
        encoding="utf-8",
    )
    page = browser.new_page(offline=True)
    trouble, requests = [], []
    page.on("pageerror", lambda error: trouble.append(error.message))
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri(), timeout=120_000)
    page.select_option("#site", index=1)
    assert page.locator(".js-plotly-plot").count() == 6
    assert page.locator("td", has_text=HOSTILE_NAME).count() == 1
    assert page.locator("#gains .ytick", has_text=HOSTILE_NAME).count() == 1
    assert (trouble, requests) == ([], [path.as_uri()])
