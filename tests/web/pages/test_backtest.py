import pytest

from meshcast.models.hourly.evaluation.actuals import actuals
from meshcast.models.hourly.evaluation.backtest import Backtest, Scenario
from meshcast.models.hourly.walk_forward import walk_forward
from meshcast.web.pages.backtest import backtest_report
from tests.support.town import END, HOSTILE_NAME, SPLIT


@pytest.mark.browser
def test_the_report_draws_offline_and_keeps_names_as_text(
    town_workspace, models, browser, tmp_path
):
    rows = walk_forward(town_workspace, models["live"], SPLIT, END)
    result = Backtest(
        Scenario(SPLIT), models["live"], rows.merge(actuals(town_workspace, "sales", SPLIT, END))
    )
    path = tmp_path / "report.html"
    path.write_text(
        backtest_report(result, None, {"b": HOSTILE_NAME}, town_workspace.settings.locale()),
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
