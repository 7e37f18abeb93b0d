"""The report of `meshcast retune`."""

import pandas as pd

from meshcast.features.calendar import Calendar
from meshcast.i18n import Locale
from meshcast.models.retune import summary
from meshcast.models.retune.proposal import Proposal
from meshcast.web.charts.axes import date_axis
from meshcast.web.charts.chart import Chart
from meshcast.web.charts.colours import BLUE, GREEN, GREY, INK, ORANGE
from meshcast.web.charts.series import ChartSeries
from meshcast.web.pages.common import site_names
from meshcast.web.rendering import render_report
from meshcast.workspace.directory import WorkspaceDir


def retune_report(workspace: WorkspaceDir, proposal: Proposal) -> str:
    """The report as HTML, with a chart for each pattern. Pattern 0 changes nothing."""
    locale = workspace.settings.locale()
    patterns = summary.pattern_rows(proposal, locale)
    return render_report(
        "retune.html",
        locale,
        proposal=proposal,
        headline=summary.headline(proposal, locale, site_names(workspace)),
        features=summary.feature_rows(proposal, Calendar(workspace.settings), locale),
        patterns=patterns,
        pattern_charts=[
            (f"{row.number}: {'; '.join(row.changes)}", _chart(proposal, row.number, locale))
            for row in patterns
        ],
        shown=proposal.best or min(1, len(patterns) - 1),
    )


def _chart(proposal: Proposal, number: int, locale: Locale) -> Chart:
    """Actuals, the forecast before and after a pattern, and its old and new peak dates."""
    pattern = proposal.patterns[number]
    days = pd.date_range(proposal.first, proposal.last)
    columns = {
        "actual": proposal.actual,
        "before": proposal.patterns[0].forecast,
        "after": pattern.forecast,
    }
    table = pd.DataFrame(columns, days, dtype=float).dropna(subset="actual").reindex(days)
    changes = [proposal.candidates[index] for index in pattern.changes]

    def peaks(*, added: bool) -> pd.Series:
        """On the dates that the pattern adds or removes, the highest of the day's values."""
        dates = [day for change in changes if change.add == added for day in change.days]
        return table.max(axis=1).where(days.isin(pd.DatetimeIndex(dates)))

    before = locale("as it stands", "現状の予測")
    after = locale("pattern {}", "パターン{}", number)
    series = [
        ChartSeries(locale("actual", "実績"), table["actual"], INK, "dots"),
        ChartSeries(before, table["before"], GREY, "thin", bridge_gaps=True),
    ]
    if number:
        series += [
            ChartSeries(after, table["after"], BLUE, "thin", bridge_gaps=True),
            ChartSeries(
                locale("old peak dates", "旧ピーク日"), peaks(added=False), ORANGE, "squares"
            ),
            ChartSeries(
                locale("new peak dates", "新ピーク日"), peaks(added=True), GREEN, "circles"
            ),
        ]
    x_axis = date_axis(days, locale)
    first_scored = max(0, (proposal.verified_from - proposal.first).days)
    return Chart(
        series,
        [locale("{1} {0}", "{0}/{1}", day.year, locale.day(day)) for day in days],
        x_axis,
        height=360,
        shaded=(first_scored - 0.5, x_axis.high),
        zoomable=True,
    )
