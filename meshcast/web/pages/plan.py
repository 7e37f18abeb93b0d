"""The daily plan, as a page and as a report."""

from typing import Any

import numpy as np
import pandas as pd

from meshcast.features.calendar import Calendar, day_date
from meshcast.features.daily.calendar import DayTable
from meshcast.features.daily.events import event_flags
from meshcast.features.daily.labels import feature_label, holiday_label, target_label
from meshcast.i18n import Locale
from meshcast.models.daily import explain
from meshcast.models.daily.backtest import DailyBacktest, scores
from meshcast.models.daily.plan import PAST_DAYS, Plan
from meshcast.models.daily.totals import Grouping, totals
from meshcast.web.charts.axes import date_axis
from meshcast.web.charts.chart import Chart
from meshcast.web.charts.colours import BLUE, GREY, INK
from meshcast.web.charts.ranking import Bar, ranking
from meshcast.web.charts.series import ChartSeries
from meshcast.web.pages.common import site_names
from meshcast.web.rendering import render_report
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.events import event_rules_in_force

# A part is one site, or one item at one site. These limits keep a large chain's page small.
_MOST_LISTED_PARTS = 1000
_MOST_CHARTED_PARTS = 40
# By the value of `per`. Each is a whole number of its periods.
_PAST_DAYS_SHOWN = {"day": 35, "3days": 60, "week": 91}
# A line through fewer points is hard to see, so the points are marked too.
_FEWEST_POINTS_FOR_A_PLAIN_LINE = 5
_NOTED_FLAGS = ("flag_year_end", "flag_own_day_off", "flag_payday")


def plan_report(
    workspace: WorkspaceDir, plan: Plan, per: str, backtest: DailyBacktest | None = None
) -> str:
    """The report as HTML. It cannot link to each part's page, so it holds their charts."""
    locale = workspace.settings.locale()
    context = plan_context(workspace, plan, per, locale)
    for part in context["parts"][:_MOST_CHARTED_PARTS]:
        alone = plan.only(np.arange(len(plan.keys)) == part["index"])
        context["charts"].append((part["label"], _chart(alone, per, locale)))
    if backtest is not None:
        context["backtest_scores"] = scores(backtest.rows)
    return render_report("plan.html", locale, **context)


def plan_context(workspace: WorkspaceDir, plan: Plan, per: str, locale: Locale) -> dict[str, Any]:
    """The variables of plan.html, which shows the sum of all the plan's series."""
    calendar = Calendar(workspace.settings)
    names = site_names(workspace)
    heading = _label(plan.keys, names, locale)
    periods = _period_table(workspace, plan, per, calendar, locale)
    parts = explain.overview(plan, Grouping.of(plan.keys, per, chain=False))
    parts["label"] = [_label(plan.keys.iloc[[row]], names, locale) for row in range(len(parts))]
    listed_parts = parts.nlargest(_MOST_LISTED_PARTS if len(parts) > 1 else 0, "total")
    reasons = explain.reasons(plan, calendar, locale)
    return {
        "heading": heading,
        "target": plan.target,
        "target_label": target_label(plan.target, locale),
        "per": per,
        "first": day_date(plan.start),
        "last": day_date(plan.days[-1]),
        "last_pos_day": day_date(plan.known_until - 1),
        "whole": explain.overview(plan, _sum_of_all(plan, per)).iloc[0],
        "busiest": periods[~periods["closed"]].nlargest(1, "forecast").to_dict("records"),
        "rows": periods.to_dict("records"),
        "has_actuals": bool(periods["actual"].notna().any()),
        "shows_medians": per == "day" and len(plan.keys) == 1,
        "reasons": ranking(Bar(str(why), share, f"{share:.0%}") for why, share in reasons.items()),
        "threshold": workspace.settings.daily.importance_threshold,
        "parts": listed_parts.reset_index().to_dict("records"),
        "part_count": len(parts),
        "charts": [(heading, _chart(plan, per, locale))],
        "backtest_scores": None,
    }


def _sum_of_all(plan: Plan, per: str) -> Grouping:
    return Grouping.of(plan.keys[["site"]], per, chain=True)


def _period_table(
    workspace: WorkspaceDir, plan: Plan, per: str, calendar: Calendar, locale: Locale
) -> pd.DataFrame:
    """`totals` for each period, with more columns.

    `month` and `quarter` are the actuals that long before, `notes` says what is special about the
    period's days, `day_off` marks a single day off, and `last` is the period's last date.
    """
    grouping = _sum_of_all(plan, per)
    table = totals(plan, grouping).assign(
        month=grouping.actuals(explain.actuals_before(plan, explain.MONTH_BEFORE))[0],
        quarter=grouping.actuals(explain.actuals_before(plan, explain.QUARTER_BEFORE))[0],
    )
    notes = _notes_by_day(workspace, plan, calendar, locale)
    table["notes"] = [
        list(dict.fromkeys(note for day in notes[first : first + grouping.length] for note in day))
        for first in range(0, len(notes), grouping.length)
    ]
    table["day_off"] = calendar.is_day_off(plan.days)[:: grouping.length] & (per == "day")
    table["last"] = table["date"] + pd.to_timedelta(table.get("days", 1) - 1, "D")
    return table


def _label(keys: pd.DataFrame, names: dict[str, str], locale: Locale) -> str:
    """The site and item that the series in `keys` share, or "all" where they differ."""
    site = keys["site"].iloc[0]
    words = [names.get(site, site) if (keys["site"] == site).all() else locale("All sites", "全店")]
    if "item" in keys:
        item = keys["item"].iloc[0]
        words.append(item if (keys["item"] == item).all() else locale("all items", "全商品"))
    return " · ".join(words)


def _notes_by_day(
    workspace: WorkspaceDir, plan: Plan, calendar: Calendar, locale: Locale
) -> list[list[str]]:
    """For each planned day, the names of its holiday, calendar flags and events."""
    table = DayTable(calendar, plan.start, int(plan.days[-1]))
    flags = {
        feature_label(name, locale): table.at(table.features[name], plan.days)
        for name in _NOTED_FLAGS
    }
    events = event_flags(event_rules_in_force(workspace), plan.keys, plan.days, calendar)
    for name, by_series in events.items():
        flags[explain.event_words(name, calendar, locale)] = by_series.max(axis=0)
    notes = []
    for index, day in enumerate(plan.days):
        holiday = holiday_label(day_date(day), calendar, locale)
        flagged = [words for words, is_set in flags.items() if is_set[index]]
        notes.append([holiday, *flagged] if holiday else flagged)
    return notes


def _past_periods(plan: Plan, per: str) -> pd.DataFrame:
    """The `date`, `actual` and `earlier_forecast` of the periods before the plan."""
    grouping = _sum_of_all(plan, per)
    back = _PAST_DAYS_SHOWN[per]
    actual = plan.actual[:, PAST_DAYS - back : PAST_DAYS]
    # Adding zero times the actuals blanks the forecasts of days that have no actual.
    earlier_forecast = plan.earlier[:, -back:] + 0 * actual
    columns = {
        "actual": grouping.actuals(actual),
        "earlier_forecast": grouping.actuals(earlier_forecast),
    }
    first_days = plan.start + np.arange(-back, 0, grouping.length)
    # A period whose POS is only partly stored would look like a slump.
    is_complete = first_days + grouping.length <= plan.stored_until
    sales_have_begun = grouping.sums(~np.isnan(actual) * 1.0).cumsum() > 0
    return grouping.table(plan.start - back, back, columns)[is_complete & sales_have_begun]


def _chart(plan: Plan, per: str, locale: Locale) -> Chart:
    """The recent actuals and the forecast, of the sum of all the plan's series."""
    grouping = _sum_of_all(plan, per)
    ahead = totals(plan, grouping)
    if per == "week" and len(ahead) > 1:
        # A last week that is only partly planned would look like a slump.
        ahead = ahead[ahead["days"] == grouping.length]
    if not ahead["closed"].all():
        forecasts = ["lower", "upper", "forecast"]
        ahead = ahead.assign(**{name: ahead[name].mask(ahead["closed"]) for name in forecasts})
    table = pd.concat([_past_periods(plan, per), ahead]).set_index("date")
    table = table.asfreq(f"{grouping.length}D")
    days = pd.DatetimeIndex(table.index)

    is_short = ahead["forecast"].count() < _FEWEST_POINTS_FOR_A_PLAIN_LINE
    series = [
        ChartSeries(
            locale("80% range", "80%の範囲"),
            table["upper"],
            BLUE,
            "band",
            lower=table["lower"],
            bridge_gaps=True,
        ),
        ChartSeries(
            locale("forecast", "予測"),
            table["forecast"],
            BLUE,
            "line-dots" if is_short else "line",
            bridge_gaps=True,
        ),
        ChartSeries(
            locale("actual", "実績"), table["actual"], INK, "faint-line-dots", bridge_gaps=True
        ),
    ]
    if per == "day":
        name = locale("earlier forecast", "過去の予測")
        series.insert(
            2, ChartSeries(name, table["earlier_forecast"], GREY, "dotted", bridge_gaps=True)
        )
    return Chart(series, [locale.day(day) for day in days], date_axis(days, locale), height=300)
