"""The newest forecasts as a shift lead reads them: one site's, and the whole chain's."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from meshcast.alerts import wording
from meshcast.alerts.advice import site_hour
from meshcast.alerts.alert import SiteHour
from meshcast.alerts.planned import as_adjusted
from meshcast.alerts.states import with_states
from meshcast.clock import HOUR
from meshcast.i18n import Locale
from meshcast.models.hourly.calibration import SCORE_HOURS
from meshcast.models.week.week import Week
from meshcast.stream.engine import deadline_seconds
from meshcast.web.charts.colours import BLUE, ORANGE
from meshcast.web.charts.ranking import Bar, Ranking, ranking
from meshcast.web.pages.today import Today, site_today
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.results import CAUSES, REASONS
from meshcast.workspace.settings import Settings

# In the order in which they need attention: each `State`, and "stale" for no current forecast.
STATES = ("busy", "stale", "silent", "quiet", "normal", "closed")
# A site's main hour is its earliest with the lowest rank. Every other state ranks between these.
_MAIN_HOUR_RANKS = {"busy": 0, "closed": 2}
_OTHER_RANK = 1
# Allowed for computing and publishing a tick, before the last one counts as stale.
_GRACE_SECONDS = 120
_FEWEST_SCORED_HOURS = 3
_SMALLEST_SHOWN_REASON = 0.01  # as a share of the usual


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
    coming: list[SiteHour]  # the next three hours
    main: SiteHour  # the first busy hour, or else the first open one
    reasons: list[tuple[str, float]]  # each cause's effect on the main hour, largest first
    this_hour: tuple[float, float] | None  # the sales of the hour in progress, and the usual by now
    today: Today
    accuracy: Accuracy | None
    sold: pd.Series  # by hour, for the last week's hours whose sales are in


def stale_before(settings: Settings, now: pd.Timestamp) -> pd.Timestamp:
    """Forecasts issued before this should have been followed by newer ones."""
    step_seconds = settings.population_step_minutes * 60
    return now - pd.Timedelta(seconds=step_seconds + deadline_seconds(settings) + _GRACE_SECONDS)


def site_outlook(
    workspace: WorkspaceDir,
    site: pd.Series,
    now: pd.Timestamp,
    week: Week | None,
    planned: pd.DataFrame,
) -> SiteOutlook | None:
    """`site` is a row of the sites table, named by its id. None if it has no forecast yet."""
    newest = workspace.results.newest([str(site.name)])
    if newest.empty:
        return None
    settings = workspace.settings
    target = workspace.results.target
    rows = with_states(as_adjusted(newest, planned), settings.alerts)
    coming = [site_hour(row, site, settings.alerts.prep, target) for row in rows.itertuples()]
    ranks = [_MAIN_HOUR_RANKS.get(state, _OTHER_RANK) for state in rows["state"]]
    main = ranks.index(min(ranks))
    main_row = rows.iloc[main]
    so_far, usual_so_far = main_row[["so_far", "usual_so_far"]].astype(float)
    recent = _recent_hours(workspace, str(site.name), main_row["issued"])
    return SiteOutlook(
        issued=main_row["issued"],
        is_stale=main_row["issued"] < stale_before(settings, now),
        missing=main_row["missing"].split(",") if main_row["missing"] else [],
        basis=main_row["basis"],
        target=target,
        coming=coming,
        main=coming[main],
        reasons=_notable_reasons(main_row),
        this_hour=(so_far, usual_so_far) if so_far + usual_so_far > 0 else None,
        today=site_today(workspace, newest, week, planned),
        accuracy=_accuracy(recent),
        sold=recent["actual"].dropna(),
    )


def reason_ranking(outlook: SiteOutlook, locale: Locale) -> Ranking:
    """How far each cause moves the main hour's forecast from the usual."""
    # Before the day's first sale, the pace is that of the evening before and of sites nearby.
    sold_today = outlook.today.so_far > 0 or (outlook.this_hour or (0, 0))[0] > 0
    pace = ("Today's sales so far", "今日の売れ行き")
    causes = {
        "adjustment": locale("Manager's adjustment", "手動の調整"),
        "event": outlook.main.event,
        "crowd": locale("People nearby", "周辺の人出"),
        "pace": locale(*pace) if sold_today else locale("Recent days", "ここ数日の傾向"),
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


def chain_outlook(
    workspace: WorkspaceDir, sites: pd.DataFrame, planned: pd.DataFrame
) -> pd.DataFrame:
    """The forecast of each site's main hour, indexed by site.

    It also has the site's `name`, the text that a `search` is matched against, the `change` from
    the usual as a share, and a `state`, which is "stale" for a site with no forecast.
    """
    rows = with_states(as_adjusted(workspace.results.newest(), planned), workspace.settings.alerts)
    rows["main"] = rows["state"].map(_MAIN_HOUR_RANKS).fillna(_OTHER_RANK)
    rows = rows.sort_values(["main", "time"]).drop_duplicates("site").set_index("site")
    search = (sites["name"] + " " + sites.index).str.normalize("NFKC").str.casefold()
    rows = sites[["name"]].join(rows).assign(search=search)
    rows["change"] = rows["forecast"] / rows["usual"].where(rows["usual"] > 0) - 1
    return rows.assign(state=rows["state"].fillna("stale"), degraded=rows["degraded"].eq(True))


def sort_by_urgency(chain: pd.DataFrame, stale: pd.Timestamp) -> pd.DataFrame:
    """Sorts by state, then busy sites by how soon, then those with late data, then by change.

    A forecast that was issued before `stale` gets the state "stale".
    """
    state = chain["state"].mask(chain["issued"] < stale, "stale")
    rank = pd.Categorical(state, STATES).codes
    hours_until_busy = np.where(state == "busy", (chain["time"] - stale) / HOUR, 0)
    order = np.lexsort(
        (-chain["change"].abs().fillna(0), ~chain["degraded"], hours_until_busy, rank)
    )
    return chain.assign(state=state).take(order)


def _notable_reasons(row: pd.Series) -> list[tuple[str, float]]:
    sizes = {cause: float(row[name]) for cause, name in zip(CAUSES, REASONS, strict=True)}
    sizes["adjustment"] = float(row["forecast"] - row["model_forecast"])
    sizes["event"] = float(row["event_effect"]) if row["event"] else 0
    sizes["calendar"] -= sizes["event"]
    effects = sizes.items()
    smallest = _SMALLEST_SHOWN_REASON * row["usual"]
    notable = [(cause, size) for cause, size in effects if abs(size) > smallest and round(size)]
    return sorted(notable, key=lambda reason: -abs(reason[1]))


def _recent_hours(workspace: WorkspaceDir, site: str, issued: pd.Timestamp) -> pd.DataFrame:
    clock = workspace.clock
    end = (clock.minute(issued) - workspace.settings.delays.pos_minutes) // 60
    times = clock.timestamps(np.arange(end - SCORE_HOURS, end) * 60)
    return workspace.results.hours_of_site(site, times)


def _accuracy(hours: pd.DataFrame) -> Accuracy | None:
    scored = hours[hours["closed"] == 0].dropna()
    actual = scored["actual"]
    if len(scored) < _FEWEST_SCORED_HOURS or not math.fsum(actual):
        return None
    return Accuracy(
        hours=len(scored),
        error=(scored["forecast"] - actual).abs().sum() / actual.sum(),
        usual_error=(scored["usual"] - actual).abs().sum() / actual.sum(),
        coverage=float(actual.between(scored["lower"], scored["upper"]).mean()),
    )
