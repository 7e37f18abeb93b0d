"""The report of a retune."""

from datetime import date

import pandas as pd

from meshcast.features.calendar import Calendar
from meshcast.i18n import Locale
from meshcast.models.retune import summary
from meshcast.models.retune.proposal import Proposal
from meshcast.web.pages.charts import BLUE, GREEN, GREY, INK, ORANGE, Figure, figure, line
from meshcast.web.pages.item_tables import site_names
from meshcast.web.rendering import standalone
from meshcast.workspace.directory import WorkspaceDir


def retune_report(workspace: WorkspaceDir, proposal: Proposal) -> str:
    t = workspace.settings.locale()
    first = proposal.best or min(1, len(proposal.patterns) - 1)
    charts = [_chart(proposal, number, t) for number in range(len(proposal.patterns))]
    return standalone(
        "retune.html",
        t,
        proposal=proposal,
        headline=summary.headline(proposal, t, site_names(workspace)),
        features=summary.feature_rows(proposal, Calendar(workspace.settings), t),
        patterns=summary.pattern_rows(proposal, t),
        charts=charts,
        shown=first,
        figures={"peaks": charts[first]},
    )


def _chart(proposal: Proposal, number: int, t: Locale) -> Figure:
    """Actuals, the forecast before and after a pattern, and its old and new peak dates."""
    pattern = proposal.patterns[number]
    table = pd.DataFrame(
        {
            "actual": proposal.actual,
            "before": proposal.patterns[0].forecast,
            "after": pattern.forecast,
        },
        pd.date_range(proposal.first, proposal.last).strftime("%F"),
        dtype=float,
    ).dropna(subset="actual")
    x = table.index.tolist()
    traces = [
        line(x, table["actual"], t("actual", "実績"), INK)
        | {"mode": "markers", "marker": {"size": 3.5, "color": INK}},
        line(x, table["before"], t("as it stands", "現状の予測"), GREY, width=1),
    ]
    if number:
        traces.append(
            line(x, table["after"], t("pattern {}", "パターン{}", number), BLUE, width=1.3)
        )

    def marks(days: list[date], name: str, colour: str, symbol: str) -> Figure:
        peaks = table.reindex([day.isoformat() for day in days]).max(axis=1)
        marker = {"size": 12, "color": colour, "symbol": symbol, "line": {"width": 2}}
        return line(peaks.index.tolist(), peaks, name, colour) | {
            "mode": "markers",
            "marker": marker,
        }

    changes = [proposal.candidates[place] for place in pattern.changes]
    for add, *style in (
        (False, t("old peak dates", "旧ピーク日"), ORANGE, "square-open"),
        (True, t("new peak dates", "新ピーク日"), GREEN, "circle-open"),
    ):
        if days := [day for change in changes if change.add == add for day in change.days]:
            traces.append(marks(days, *style))
    later = {
        "type": "rect",
        "yref": "paper",
        "x0": proposal.verified_from.isoformat(),
        "x1": proposal.last.isoformat(),
        "y0": 0,
        "y1": 1,
        "fillcolor": "rgba(0,114,178,0.06)",
        "line": {"width": 0},
        "layer": "below",
    }
    axis = {"type": "date", "hoverformat": "%Y-%m-%d"} | (
        {"tickformat": "%Y/%-m/%-d"} if t.language == "ja" else {}
    )
    return figure(traces, 400, shapes=[later], xaxis=axis, yaxis={"rangemode": "tozero"})
