import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from meshcast.models.actuals import actuals
from meshcast.models.backtest import Backtest, Scenario
from meshcast.models.walk import walk_forward
from meshcast.web.report import backtest_report
from tests.town import END, SPLIT

NAME = '</script><img src=x onerror="throw 1"><b>店'
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.mark.browser
def test_the_report_draws_offline_and_keeps_names_as_text(town_store, models, chromium, tmp_path):
    rows = walk_forward(town_store, models["live"], SPLIT, END)
    result = Backtest(
        Scenario(SPLIT), models["live"], rows.merge(actuals(town_store, "sales", SPLIT, END))
    )
    path = tmp_path / "report.html"
    path.write_text(
        backtest_report(result, None, pd.Series({"b": NAME}), town_store.settings.voice()),
        encoding="utf-8",
    )
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=QUIET).new_page(
            offline=True
        )
        trouble, requests = [], []
        page.on("pageerror", lambda error: trouble.append(error.message))
        page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri(), timeout=120_000)
        page.select_option("#site", index=1)
        assert page.locator(".js-plotly-plot").count() == 6
        assert page.locator("td", has_text=NAME).count() == 1
        assert page.locator("#gains .ytick", has_text=NAME).count() == 1
        assert (trouble, requests) == ([], [path.as_uri()])
