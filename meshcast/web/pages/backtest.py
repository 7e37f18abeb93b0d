"""The backtest report: one HTML page that needs no network."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from meshcast.alerts.trials.sites import SiteTrial
from meshcast.clock import DAY
from meshcast.i18n import UNKNOWN, Locale
from meshcast.models.hourly.evaluation import metrics
from meshcast.models.hourly.evaluation.backtest import Backtest
from meshcast.models.hourly.evaluation.plain_words import plain_words
from meshcast.web.charts.axes import date_axis, share_axis
from meshcast.web.charts.chart import Chart
from meshcast.web.charts.colours import BLUE, CAUSE_COLOURS, GREY, INK, LIGHT_BLUE, ORANGE
from meshcast.web.charts.ranking import Bar, Ranking, ranking
from meshcast.web.charts.series import ChartSeries
from meshcast.web.rendering import render_report

_SHOWN_FEATURES = 20
_SITES_WITH_A_CHART = 12
_SITES_IN_THE_RANKING = 30
# In a smaller bin of stated probabilities, the observed share is mostly noise.
_FEWEST_HOURS_IN_A_BIN = 20
_COVERAGE_AIM = 0.8
# The coverage axis reaches at least this low, so that small misses do not look large.
_COVERAGE_AXIS_LOW = 0.4


def backtest_report(
    result: Backtest, trial: SiteTrial | None, site_names: Mapping[str, str], locale: Locale
) -> str:
    """The report as HTML. Without a `trial` it has no section on alerts."""
    scored = metrics.scored_rows(result.rows)
    sites = metrics.per_site(result.rows)
    sites["label"] = [
        f"{site_names[site]} ({site})" if site_names.get(site) else site for site in sites.index
    ]
    busiest = sites.nlargest(_SITES_WITH_A_CHART, "mean_sales")
    ensemble = result.model.ensemble
    return render_report(
        "backtest.html",
        locale,
        plain_words=plain_words(result),
        trial=trial,
        description=result.description,
        summary=metrics.summary(result.rows),
        table=metrics.paper_table(result.rows),
        hour_sets=metrics.HOUR_SETS,
        sites=sites,
        week_charts=[
            (label, _week_chart(result.rows[result.rows["site"] == site], locale))
            for site, label in busiest["label"].items()
        ],
        error_chart=_error_chart(scored, locale),
        reliability_chart=_reliability_chart(metrics.reliability(result.rows)),
        coverage_chart=_coverage_chart(scored, locale),
        gains=_gain_ranking(sites),
        importance=_importance_ranking(ensemble.importance() if ensemble else {}),
    )


def _week_chart(rows: pd.DataFrame, locale: Locale) -> Chart:
    """The week around one site's largest excess over the usual."""
    peak = rows["time"].iloc[int((rows["actual"] - rows["usual"]).argmax())]
    latest_start = rows["time"].max() - 7 * DAY
    start = max(rows["time"].min(), min(peak - 4 * DAY, latest_start))
    week = rows[rows["time"].between(start, start + 7 * DAY)].set_index("time")
    week = week[["lower", "upper", "usual", "forecast", "actual"]].asfreq("h")
    times = pd.DatetimeIndex(week.index)
    series = [
        ChartSeries("80% range", week["upper"], BLUE, "band", lower=week["lower"]),
        ChartSeries("usual", week["usual"], GREY, "dotted"),
        ChartSeries("forecast", week["forecast"], BLUE),
        ChartSeries("actual", week["actual"], INK, "dots"),
    ]
    names = times.strftime("%a %Y-%m-%d %H:%M").tolist()
    return Chart(series, names, date_axis(times, locale), height=320, zoomable=True)


def _daily_means(times: pd.Series, values: pd.DataFrame) -> pd.DataFrame:
    """A row for every local day from the first to the last, NaN for a day with no hours."""
    return values.groupby(times.dt.tz_localize(None).dt.normalize()).mean().asfreq("D")


def _error_chart(scored: pd.DataFrame, locale: Locale) -> Chart:
    errors = scored[["forecast", "four_week_mean"]].sub(scored["actual"], axis=0).abs()
    daily = _daily_means(scored["time"], errors)
    days = pd.DatetimeIndex(daily.index)
    series = [
        ChartSeries("four-week mean", daily["four_week_mean"], GREY, bridge_gaps=True),
        ChartSeries("meshcast", daily["forecast"], BLUE, bridge_gaps=True),
    ]
    names = days.strftime("%a %Y-%m-%d").tolist()
    return Chart(series, names, date_axis(days, locale), zoomable=True)


def _coverage_chart(scored: pd.DataFrame, locale: Locale) -> Chart:
    inside = scored["actual"].between(scored["lower"], scored["upper"]).to_frame("inside")
    coverage = _daily_means(scored["time"], inside)["inside"]
    days = pd.DatetimeIndex(coverage.index)
    series = [
        ChartSeries("aim", np.full(len(days), _COVERAGE_AIM), GREY, "dotted"),
        ChartSeries("that day", coverage, LIGHT_BLUE, "thin", bridge_gaps=True),
        ChartSeries("last seven days", coverage.rolling(7, min_periods=1).mean(), BLUE),
    ]
    return Chart(
        series,
        days.strftime("%a %Y-%m-%d").tolist(),
        date_axis(days, locale),
        share_axis([_COVERAGE_AXIS_LOW, 1, *coverage]),
        format_value="{:.0%}".format,
        zoomable=True,
    )


def _reliability_chart(bins: pd.DataFrame) -> Chart:
    """How often surges came, against the probability that was stated for them."""
    bins = bins[bins["hours"] >= _FEWEST_HOURS_IN_A_BIN]
    # The two extra points take the diagonal into the corners.
    stated = [0, *bins["stated"], 1]
    observed = [np.nan, *bins["happened"], np.nan]
    names = [
        f"stated {probability:.0%}, in {hours:,} hours"
        for probability, hours in zip(bins["stated"], bins["hours"], strict=True)
    ]
    return Chart(
        [
            ChartSeries("ideal", stated, GREY, "dotted"),
            ChartSeries("observed", observed, BLUE, "line-dots"),
        ],
        ["stated 0%", *names, "stated 100%"],
        share_axis([0, 1], "stated probability"),
        share_axis([0, 1], "share that were surges"),
        x=stated,
        format_value="{:.0%}".format,
        height=244,
    )


def _gain_ranking(sites: pd.DataFrame) -> Ranking:
    """Of a long list, sites that are spread evenly from the best to the worst."""
    count = min(len(sites), _SITES_IN_THE_RANKING)
    shown = sites.iloc[np.linspace(0, len(sites) - 1, count).round().astype(int)]
    return ranking(
        Bar(
            label, gain, UNKNOWN if pd.isna(gain) else f"{gain:+.1%}", BLUE if gain >= 0 else ORANGE
        )
        for label, gain in zip(shown["label"], shown["gain"], strict=True)
    )


def _importance_ranking(shares: Mapping[str, float]) -> Ranking:
    """A feature's name begins with its cause, which gives the bar its colour."""
    largest = sorted(shares, key=lambda name: -shares[name])[:_SHOWN_FEATURES]
    return ranking(
        Bar(name, shares[name], f"{shares[name]:.1%}", CAUSE_COLOURS[name.partition("_")[0]])
        for name in largest
    )
