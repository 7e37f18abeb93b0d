"""The daily plan, as a page and as a report."""

from typing import Any

import numpy as np
import pandas as pd

from meshcast.features.calendar import Calendar, day_date
from meshcast.features.daily.calendar import DayTable
from meshcast.features.daily.events import event_flags
from meshcast.features.daily.labels import feature_words, holiday_words, target_words
from meshcast.i18n import Locale
from meshcast.models.daily import explain
from meshcast.models.daily.backtest import DailyBacktest, scores
from meshcast.models.daily.plan import PAST_DAYS, Plan
from meshcast.models.daily.totals import Grouping, totals
from meshcast.web.pages.charts import BLUE, GREY, INK, Figure, figure, line
from meshcast.web.pages.item_tables import site_names
from meshcast.web.rendering import standalone
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.events import markings_in_force

MOST_ROWS, MOST_CHARTS = 1000, 40
_PAST_DAYS_SHOWN = {"day": 35, "3days": 60, "week": 91}


def plan_report(
    workspace: WorkspaceDir, plan: Plan, per: str, backtest: DailyBacktest | None = None
) -> str:
    """A report has no links to follow, so it holds the charts of its largest parts."""
    t = workspace.settings.locale()
    shown = values(workspace, plan, per, t)
    charts = [
        (row["label"], _chart(plan.only(np.arange(len(plan.keys)) == row["index"]), per, t))
        for row in shown["parts"][:MOST_CHARTS]
    ]
    tested = None if backtest is None else scores(backtest.rows)
    return standalone("plan.html", t, **shown | {"charts": charts, "tested": tested})


def values(workspace: WorkspaceDir, plan: Plan, per: str, t: Locale) -> dict[str, Any]:
    """Of the sum of all the plan's series."""
    calendar, names, whole = Calendar(workspace.settings), site_names(workspace), _whole(plan, per)
    table = totals(plan, whole).assign(
        month=whole.actuals(explain.before(plan, explain.MONTH_BEFORE))[0],
        quarter=whole.actuals(explain.before(plan, explain.QUARTER_BEFORE))[0],
    )
    notes = _notes(workspace, plan, calendar, t)
    table["notes"] = [
        list(dict.fromkeys(note for day in notes[at : at + whole.length] for note in day))
        for at in range(0, len(notes), whole.length)
    ]
    table["day_off"] = calendar.is_day_off(plan.days)[:: whole.length] & (per == "day")
    table["last"] = table["date"] + pd.to_timedelta(table.get("days", 1) - 1, "D")
    parts = explain.overview(plan, Grouping.of(plan.keys, per, chain=False))
    parts["label"] = [_label(plan.keys.iloc[[at]], names, t) for at in range(len(parts))]
    trading = table[~table["closed"]]
    return {
        "heading": _label(plan.keys, names, t),
        "target": plan.target,
        "target_words": target_words(plan.target, t),
        "per": per,
        "first": day_date(plan.start),
        "last": day_date(plan.days[-1]),
        "known": day_date(plan.known_until - 1),
        "whole": explain.overview(plan, whole).iloc[0],
        "busiest": trading.nlargest(1, "forecast").to_dict("records"),
        "rows": table.to_dict("records"),
        "has_actuals": bool(table["actual"].notna().any()),
        "medians": per == "day" and len(plan.keys) == 1,
        "reasons": explain.reasons(plan, calendar, t),
        "threshold": workspace.settings.daily.importance_threshold,
        "parts": parts.nlargest(MOST_ROWS * (len(parts) > 1), "total")
        .reset_index()
        .to_dict("records"),
        "part_count": len(parts),
        "figures": {"plan": _chart(plan, per, t)},
        "charts": [],
        "tested": None,
    }


def _whole(plan: Plan, per: str) -> Grouping:
    return Grouping.of(plan.keys[["site"]], per, chain=True)


def _label(keys: pd.DataFrame, names: dict[str, str], t: Locale) -> str:
    site = keys["site"].iloc[0]
    words = [names.get(site, site) if (keys["site"] == site).all() else t("All sites", "全店")]
    if "item" in keys:
        item = keys["item"].iloc[0]
        words.append(item if (keys["item"] == item).all() else t("all items", "全商品"))
    return " · ".join(words)


def _notes(workspace: WorkspaceDir, plan: Plan, calendar: Calendar, t: Locale) -> list[list[str]]:
    """For each day, what is special about it."""
    table = DayTable(calendar, plan.start, int(plan.days[-1]))
    events = event_flags(markings_in_force(workspace), plan.keys, plan.days, calendar)
    marks = {
        feature_words(name, t): table.at(table.features[name], plan.days)
        for name in ("flag_year_end", "flag_own_day_off", "flag_payday")
    } | {explain.event_words(name, calendar, t): on.max(axis=0) for name, on in events.items()}
    return [
        [
            *filter(None, [holiday_words(day_date(day), calendar, t)]),
            *(words for words, on in marks.items() if on[at]),
        ]
        for at, day in enumerate(plan.days)
    ]


def _chart(plan: Plan, per: str, t: Locale) -> Figure:
    whole, back = _whole(plan, per), _PAST_DAYS_SHOWN[per]
    past = plan.actual[:, PAST_DAYS - back : PAST_DAYS]
    # A period that is only partly known or planned would look like a slump.
    days = plan.start + np.arange(-back, 0, whole.length)
    known = (days + whole.length <= plan.stored_until) & (
        whole.sums(~np.isnan(past) * 1.0).cumsum() > 0
    )
    earlier = whole.table(
        plan.start - back,
        back,
        {"actual": whole.actuals(past), "said": whole.actuals(plan.earlier[:, -back:] + 0 * past)},
    )[known]
    ahead = totals(plan, whole)
    if per == "week" and len(ahead) > 1:
        ahead = ahead[ahead["days"] == whole.length]
    both = pd.concat([earlier, ahead]).dropna(subset="actual")
    if not ahead["closed"].all():
        ahead = ahead[~ahead["closed"]]

    def trace(rows: pd.DataFrame, column: str, name: str, colour: str, **style: Any) -> Figure:
        x = rows["date"].dt.strftime("%F").tolist()
        return line(x, rows[column].round(1), name, colour, **style)

    band = {"fill": "tonexty", "fillcolor": "rgba(0,114,178,0.16)"}
    traces = [
        trace(ahead, "lower", t("from", "下限"), BLUE, width=0) | {"showlegend": False},
        trace(ahead, "upper", t("80% range", "80%の範囲"), BLUE, width=0) | band,
        trace(ahead, "forecast", t("forecast", "予測"), BLUE, width=2.5)
        | ({"mode": "lines+markers"} if len(ahead) < 5 else {}),
        trace(both, "actual", t("actual", "実績"), "#d5dae0", width=1)
        | {"mode": "lines+markers", "marker": {"size": 6, "color": INK}},
    ]
    if per == "day" and len(said := earlier.dropna(subset="said")):
        traces.insert(3, trace(said, "said", t("earlier forecast", "過去の予測"), GREY, dash="dot"))
    axis = {
        "type": "date",
        "tickformat": t("%-d %b", "%-m/%-d"),
        "hoverformat": t("%a %-d %b", "%-m/%-d"),
    }
    return figure(
        traces,
        340,
        hovermode="x unified",
        xaxis=axis | {"fixedrange": True},
        yaxis={"rangemode": "tozero", "fixedrange": True, "hoverformat": ",.0f"},
    )
