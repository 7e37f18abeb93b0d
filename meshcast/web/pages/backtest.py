"""The backtest report: one HTML page that needs no network."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from meshcast.alerts.trials.sites import SiteTrial
from meshcast.clock import DAY
from meshcast.i18n import Locale
from meshcast.models.hourly.evaluation import metrics
from meshcast.models.hourly.evaluation.backtest import Backtest
from meshcast.web.pages import charts
from meshcast.web.pages.charts import BLUE, GREY, INK, ORANGE, Figure, figure, line
from meshcast.web.rendering import standalone

SHOWN_FEATURES = 20
SHOWN_SITES = 12
_FEWEST_HOURS_IN_A_BAND = 20


def backtest_report(
    result: Backtest, trial: SiteTrial | None, site_names: Mapping[str, str], locale: Locale
) -> str:
    rows, sites = metrics.scored(result.rows), metrics.per_site(result.rows)
    sites["label"] = [
        f"{name} ({site})" if (name := site_names.get(site)) else site for site in sites.index
    ]
    importance = pd.Series(result.model.ensemble.importance() if result.model.ensemble else {})
    busiest = sites.nlargest(SHOWN_SITES, "mean_sales")
    return standalone(
        "backtest.html",
        locale,
        trial=trial,
        description=result.description,
        summary=metrics.summary(result.rows),
        table=metrics.paper_table(result.rows),
        hour_sets=metrics.HOUR_SETS,
        sites=sites,
        site_labels=busiest["label"].tolist(),
        site_weeks=[_week(result.rows[result.rows["site"] == site]) for site in busiest.index],
        figures={
            "daily": _daily_error(rows),
            "reliability": _reliability(metrics.reliability(result.rows)),
            "coverage": _coverage(rows),
            "gains": _gains(sites),
            "importance": _importance(importance),
        },
    )


def _clock_labels(times: Any) -> list[str]:
    return pd.DatetimeIndex(times).strftime("%Y-%m-%d %H:%M").tolist()


def _week(rows: pd.DataFrame) -> Figure:
    """The week around the site's largest excess over the usual."""
    peak = rows["time"].iloc[int((rows["actual"] - rows["usual"]).argmax())]
    start = max(rows["time"].min(), min(peak - 4 * DAY, rows["time"].max() - 7 * DAY))
    week = rows[rows["time"].between(start, start + 7 * DAY)].set_index("time")
    week = week[["lower", "upper", "usual", "forecast", "actual"]].asfreq("h")
    x = _clock_labels(week.index)
    band = {"fill": "tonexty", "fillcolor": "rgba(0,114,178,0.16)"}
    traces = [
        line(x, week["lower"].fillna(0), "lower", BLUE, width=0) | {"showlegend": False},
        line(x, week["upper"].fillna(0), "80% range", BLUE, width=0) | band,
        line(x, week["usual"], "usual", GREY, dash="dot"),
        line(x, week["forecast"], "forecast", BLUE),
        line(x, week["actual"], "actual", INK)
        | {"mode": "markers", "marker": {"size": 4, "color": INK}},
    ]
    return figure(traces, 360, hovermode="x unified", yaxis={"rangemode": "tozero"})


def _by_day(rows: pd.DataFrame, values: pd.DataFrame) -> pd.DataFrame:
    return values.groupby(rows["time"].dt.tz_localize(None).dt.normalize()).mean()


def _daily_error(rows: pd.DataFrame) -> Figure:
    days = _by_day(rows, rows[["forecast", "four_week_mean"]].sub(rows["actual"], axis=0).abs())
    x = _clock_labels(days.index)
    traces = [
        line(x, days["four_week_mean"], "four-week mean", GREY),
        line(x, days["forecast"], "meshcast", BLUE),
    ]
    return figure(traces, hovermode="x unified", yaxis={"rangemode": "tozero"})


def _coverage(rows: pd.DataFrame) -> Figure:
    inside = rows["actual"].between(rows["lower"], rows["upper"]).to_frame("inside")
    days = _by_day(rows, inside)["inside"]
    x = _clock_labels(days.index)
    traces = [
        line(x, days * 0 + 0.8, "aim", GREY, dash="dot"),
        line(x, days, "that day", "#a9cfe6", width=1),
        line(x, days.rolling(7, min_periods=1).mean(), "last seven days", BLUE),
    ]
    return figure(traces, yaxis={"tickformat": ".0%", "range": [0.4, 1]})


def _reliability(bands: pd.DataFrame) -> Figure:
    bands = bands[bands["hours"] >= _FEWEST_HOURS_IN_A_BAND]
    found = line(bands["stated"].round(4).tolist(), bands["happened"], "observed", BLUE) | {
        "mode": "lines+markers",
        "text": [f"{hours:,} hours" for hours in bands["hours"]],
    }
    share = {"tickformat": ".0%", "range": [0, 1]}
    return figure(
        [line([0, 1], pd.Series([0.0, 1.0]), "ideal", GREY, dash="dot"), found],
        xaxis=share | {"title": {"text": "stated probability"}},
        yaxis=share | {"title": {"text": "share that were surges"}},
    )


def _gains(sites: pd.DataFrame) -> Figure:
    """Up to 30 sites, spread evenly from the best to the worst."""
    shown = (
        sites.iloc[sorted({round(n * (len(sites) - 1) / 29) for n in range(30)})]
        if len(sites)
        else sites
    )
    colours = [BLUE if gain >= 0 else ORANGE for gain in shown["gain"]]
    return _ranking([charts.bars(shown["label"].tolist(), shown["gain"], colours)], len(shown))


def _importance(shares: pd.Series) -> Figure:
    top = shares.astype(float).nlargest(SHOWN_FEATURES)
    colours = [charts.CAUSE_COLOURS[name.partition("_")[0]] for name in top.index]
    return _ranking([charts.bars(top.index.tolist(), top, colours)], len(top))


def _ranking(traces: list[Figure], count: int) -> Figure:
    labels = {"autorange": "reversed", "type": "category", "dtick": 1, "ticksuffix": " "}
    return figure(traces, 80 + 21 * count, xaxis={"tickformat": ".0%"}, yaxis=labels)
