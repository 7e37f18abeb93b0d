"""The newest forecasts as a shift lead reads them: one site's, and the whole chain's."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from meshcast.alerts import wording
from meshcast.alerts.advice import site_hour
from meshcast.alerts.alert import NOTABLE_SHARE, SiteHour
from meshcast.alerts.rules.surges import PROBABILITY_THRESHOLDS, alert_probabilities, looks_high
from meshcast.clock import HOUR
from meshcast.i18n import Locale
from meshcast.models.hourly.calibration import SCORE_HOURS
from meshcast.stream.engine import deadline_seconds
from meshcast.web.charts.axes import category_axis, number_axis
from meshcast.web.charts.chart import Chart
from meshcast.web.charts.colours import BLUE, INK, LIGHT_BLUE, ORANGE
from meshcast.web.charts.ranking import Bar, Ranking, ranking
from meshcast.web.charts.series import ChartSeries
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.results import CAUSES, REASONS
from meshcast.workspace.settings import Settings

# In the order in which they need attention.
STATES = ("busy", "stale", "late", "above", "quiet", "usual", "closed")
# A site's main hour is its earliest with the lowest rank. Every other state ranks between these.
_MAIN_HOUR_RANKS = {"busy": 0, "closed": 2}
_OTHER_RANK = 1
# Allowed for computing and publishing a tick, before the last one counts as stale.
_GRACE_SECONDS = 120
_FEWEST_SCORED_HOURS = 3
_SMALLEST_SHOWN_REASON = 0.01  # as a share of the usual


@dataclass(frozen=True)
class ComingHour:
    """One of the next three hours."""

    hour: SiteHour
    state: str  # one of STATES


@dataclass(frozen=True)
class Accuracy:
    """How good a site's recent forecasts were, as they stood when each hour began."""

    hours: int
    error: float  # absolute error, as a share of the actuals
    usual_error: float  # the same, had the usual been the forecast
    coverage: float  # the share of actuals inside the range


@dataclass(frozen=True)
class SiteOutlook:
    """All that a site's page shows of its newest forecast."""

    issued: pd.Timestamp
    is_stale: bool
    missing: list[str]  # the feeds that were late
    basis: str  # what the forecast rests on: "model", "similar" sites or the "usual"
    target: str  # the POS column that is forecast
    coming: list[ComingHour]
    main: ComingHour  # the first busy hour, or else the first open one
    reasons: list[tuple[str, float]]  # each cause's effect on the main hour, largest first
    today: pd.DataFrame  # by hour: actual, forecast, lower, upper, usual
    accuracy: Accuracy | None


def stale_before(settings: Settings, now: pd.Timestamp) -> pd.Timestamp:
    """Forecasts issued before this should have been followed by newer ones."""
    step_seconds = settings.population_step_minutes * 60
    return now - pd.Timedelta(seconds=step_seconds + deadline_seconds(settings) + _GRACE_SECONDS)


def site_outlook(workspace: WorkspaceDir, site: pd.Series, now: pd.Timestamp) -> SiteOutlook | None:
    """`site` is a row of the sites table, named by its id. None if it has no forecast yet."""
    rows = workspace.results.newest([str(site.name)])
    if rows.empty:
        return None
    settings = workspace.settings
    target = workspace.results.target
    rows = _with_states(rows, settings)
    coming = []
    for row in rows.itertuples():
        state = str(row.state)
        hour = site_hour(row, site, settings.alerts.prep, target, state == "busy")
        coming.append(ComingHour(hour, state))
    ranks = [_MAIN_HOUR_RANKS.get(hour.state, _OTHER_RANK) for hour in coming]
    main = ranks.index(min(ranks))
    main_row = rows.iloc[main]
    week, today = _week_and_today(workspace, str(site.name), rows, main_row["issued"])
    return SiteOutlook(
        issued=main_row["issued"],
        is_stale=main_row["issued"] < stale_before(settings, now),
        missing=main_row["missing"].split(",") if main_row["missing"] else [],
        basis=main_row["basis"],
        target=target,
        coming=coming,
        main=coming[main],
        reasons=_notable_reasons(main_row),
        today=today,
        accuracy=_accuracy(week[week["closed"] == 0].dropna()),
    )


def today_chart(outlook: SiteOutlook, locale: Locale) -> Chart:
    """Each of today's hours: the actual as a bar, and the forecast with its range and the usual."""
    today = outlook.today
    has_forecast = today["forecast"].to_numpy() > 0
    forecast, lower, upper, usual = (
        np.where(has_forecast, today[name], np.nan)
        for name in ("forecast", "lower", "upper", "usual")
    )
    series = [
        ChartSeries(locale("Actual", "実績"), today["actual"], LIGHT_BLUE, "bars"),
        ChartSeries(locale("80% range", "80%の範囲"), upper, BLUE, "whiskers", lower=lower),
        ChartSeries(locale("Usual", "通常"), usual, INK, "levels"),
        ChartSeries(locale("Forecast", "予測"), forecast, BLUE, "dots"),
    ]

    def amount(value: float) -> str:
        return locale.amount(value, outlook.target)

    # Amounts are shown as whole numbers, so the axis is kept long enough to have whole steps.
    shortest_axis = 4
    extent = np.concatenate([today["actual"], upper, usual, [shortest_axis]])
    return Chart(
        series,
        [locale.clock(hour) for hour in today.index],
        category_axis([str(hour.hour) for hour in today.index], most_labels=24),
        number_axis(extent, label=amount),
        format_value=amount,
        height=200,
    )


def reason_ranking(outlook: SiteOutlook, locale: Locale) -> Ranking:
    """How far each cause moves the main hour's forecast from the usual."""
    causes = {
        "crowd": locale("People nearby", "周辺の人出"),
        "pace": locale("Today's sales so far", "今日の売れ行き"),
        "weather": locale("Weather", "天気"),
        "calendar": locale("Day and time", "曜日・時間帯"),
        "history": locale("Recent weeks", "最近の傾向"),
    }
    bars = []
    for cause, effect in outlook.reasons:
        size = locale.amount(wording.rounded(abs(effect), 2), outlook.target)
        if effect > 0:
            bars.append(Bar(causes[cause], effect, f"+{size}", ORANGE))
        else:
            bars.append(Bar(causes[cause], -effect, f"−{size}", BLUE))
    return ranking(bars)


def chain_outlook(workspace: WorkspaceDir, sites: pd.DataFrame) -> pd.DataFrame:
    """The forecast of each site's main hour, indexed by site.

    It also has the site's `name`, the text that a `search` is matched against, the `change` from
    the usual as a share, and a `state`, which is "stale" for a site with no forecast.
    """
    rows = _with_states(workspace.results.newest(), workspace.settings)
    rows["main"] = rows["state"].map(_MAIN_HOUR_RANKS).fillna(_OTHER_RANK)
    rows = rows.sort_values(["main", "time"]).drop_duplicates("site").set_index("site")
    search = (sites["name"] + " " + sites.index).str.normalize("NFKC").str.casefold()
    rows = sites[["name"]].join(rows).assign(search=search)
    rows["change"] = rows["forecast"] / rows["usual"].where(rows["usual"] > 0) - 1
    late = rows["degraded"].eq(True) & (rows["state"] != "busy")
    return rows.assign(state=rows["state"].mask(late, "late").fillna("stale"))


def sort_by_urgency(chain: pd.DataFrame, stale: pd.Timestamp) -> pd.DataFrame:
    """Sorts by state, then busy sites by how soon, then all by the size of their change.

    A forecast that was issued before `stale` gets the state "stale".
    """
    state = chain["state"].mask(chain["issued"] < stale, "stale")
    rank = pd.Categorical(state, STATES).codes
    hours_until_busy = np.where(state == "busy", (chain["time"] - stale) / HOUR, 0)
    order = np.lexsort((-chain["change"].abs().fillna(0), hours_until_busy, rank))
    return chain.assign(state=state).take(order)


def _with_states(rows: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Adds each forecast's `state`. "busy" uses the threshold of the site's surge alerts."""
    alerts = settings.alerts
    own_thresholds = {
        site: PROBABILITY_THRESHOLDS[own.sensitivity]
        for site, own in alerts.sites.items()
        if own.sensitivity
    }
    thresholds = rows["site"].map(own_thresholds).fillna(PROBABILITY_THRESHOLDS[alerts.sensitivity])
    forecast, usual = rows[["forecast", "usual"]].to_numpy(np.float32).T
    conditions = {  # the first that holds decides
        "closed": rows["closed"].to_numpy(),
        "busy": looks_high(
            forecast, usual, alert_probabilities(rows), thresholds.to_numpy(np.float32)
        ),
        "quiet": forecast < (1 - NOTABLE_SHARE) * usual,
        "above": forecast > (1 + NOTABLE_SHARE) * usual,
    }
    return rows.assign(state=np.select(list(conditions.values()), list(conditions), "usual"))


def _notable_reasons(row: pd.Series) -> list[tuple[str, float]]:
    effects = [(cause, float(row[name])) for cause, name in zip(CAUSES, REASONS, strict=True)]
    smallest = _SMALLEST_SHOWN_REASON * row["usual"]
    notable = [(cause, size) for cause, size in effects if abs(size) > smallest and round(size)]
    return sorted(notable, key=lambda reason: -abs(reason[1]))


def _week_and_today(
    workspace: WorkspaceDir, site: str, newest: pd.DataFrame, issued: pd.Timestamp
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The site's hours over the scoring window, and those of the business day that have trade.

    Both end with the `newest` forecasts.
    """
    clock = workspace.clock
    settings = workspace.settings
    last_hour = clock.minute(newest["time"].iloc[-1]) // 60
    hours = np.arange(last_hour - SCORE_HOURS - settings.delays.pos_minutes // 60, last_hour + 1)
    week = workspace.results.hours_of_site(site, clock.timestamps(hours * 60))
    columns = ["forecast", "lower", "upper", "usual", "closed"]
    positions = week.columns.get_indexer(pd.Index(columns))
    week.iloc[-len(newest) :, positions] = newest[columns].to_numpy(float)

    business_days = (clock.wall(hours) - settings.day_start_hour) // 24
    current_day = business_days[hours == clock.minute(issued) // 60][0]
    today = week[business_days >= current_day]
    trading = np.flatnonzero((today["forecast"] > 0) | (today["actual"] > 0))
    return week, today.iloc[trading[0] : trading[-1] + 1] if len(trading) else today.iloc[:0]


def _accuracy(scored: pd.DataFrame) -> Accuracy | None:
    actual = scored["actual"]
    if len(scored) < _FEWEST_SCORED_HOURS or not math.fsum(actual):
        return None
    return Accuracy(
        hours=len(scored),
        error=(scored["forecast"] - actual).abs().sum() / actual.sum(),
        usual_error=(scored["usual"] - actual).abs().sum() / actual.sum(),
        coverage=float(actual.between(scored["lower"], scored["upper"]).mean()),
    )
