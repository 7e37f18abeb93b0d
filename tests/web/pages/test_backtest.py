import pytest
from playwright.sync_api import expect

from meshcast.models.hourly.evaluation.actuals import actuals
from meshcast.models.hourly.evaluation.backtest import Backtest, Scenario
from meshcast.models.hourly.walk_forward import walk_forward
from meshcast.web.pages.backtest import backtest_report
from tests.support.town import END, HOSTILE_NAME, SPLIT

pytestmark = pytest.mark.browser


@pytest.fixture(scope="module")
def report(town_workspace, models, tmp_path_factory):
    rows = walk_forward(town_workspace, models["live"], SPLIT, END)
    rows = rows.merge(actuals(town_workspace, "sales", SPLIT, END))
    result = Backtest(Scenario(SPLIT), models["live"], rows)
    html = backtest_report(result, None, {"b": HOSTILE_NAME}, town_workspace.settings.locale())
    path = tmp_path_factory.mktemp("report") / "report.html"
    path.write_text(html, encoding="utf-8")
    return path


def test_the_report_draws_offline_and_keeps_names_as_text(report, browser):
    page = browser.new_page(offline=True, viewport={"width": 390, "height": 850})
    errors = []
    requests = []
    page.on("pageerror", lambda error: errors.append(error.message))
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(report.as_uri(), timeout=120_000)
    expect(page.locator("main p").first).to_contain_text("An hour's forecast was off by")
    page.select_option("#site", index=1)
    expect(page.locator(".chart-choice .chart").nth(1)).to_be_visible()
    assert page.locator(".chart:visible, .ranking").count() == 6
    assert page.locator("td", has_text=HOSTILE_NAME).count() == 1
    assert page.locator("#gains li", has_text=HOSTILE_NAME).count() == 1
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert errors == []
    assert requests == [report.as_uri()]


def test_a_chart_shows_values_hides_a_series_and_zooms(report, browser):
    page = browser.new_page(offline=True)
    page.goto(report.as_uri(), timeout=120_000)
    chart = page.locator(".chart").first
    plot = chart.locator(".plot")
    tooltip = page.locator(".chart-tooltip")

    chart.evaluate("chart => chart.scrollIntoView()")
    chart.get_by_role("button", name="usual").click()
    expect(chart.locator("path.dotted")).to_be_hidden()
    plot.hover()
    expect(tooltip).to_contain_text("forecast")
    expect(tooltip).not_to_contain_text("usual")
    hovered_hour = tooltip.locator("strong").inner_text()
    plot.press("ArrowRight")
    expect(tooltip.locator("strong")).not_to_have_text(hovered_hour)

    plot.drag_to(plot, source_position={"x": 100, "y": 50}, target_position={"x": 400, "y": 50})
    expect(chart.locator(".marks")).not_to_have_attribute("viewBox", "0 0 100 100")
    expect(chart.locator(".zoomed text").first).to_contain_text("2024-11-")
    chart.get_by_role("button", name="Show all").click()
    expect(chart.locator(".marks")).to_have_attribute("viewBox", "0 0 100 100")
