"""What the demo's first page points to. Every figure is read from what the service published."""

import pandas as pd

from meshcast.alerts import wording
from meshcast.alerts.alert import alert_from_json
from meshcast.clock import DAY
from meshcast.demo.run import FIXTURE_DAYS, NEAR_THE_ANNOUNCED_STADIUM, NEAR_THE_STADIUM, START
from meshcast.i18n import Locale
from meshcast.web.pages.common import site_names
from meshcast.web.pages.events import event_texts, events_between
from meshcast.web.tour import Highlight
from meshcast.workspace.directory import WorkspaceDir

_MOST_ALERTS = 1000  # more than one site gets in the weeks for which alerts are kept


def tour(workspace: WorkspaceDir, now: pd.Timestamp, locale: Locale) -> list[Highlight]:
    """A rush, a known event, the week and the map."""
    names = site_names(workspace)
    return [
        Highlight(
            locale("A rush, foreseen", "混雑を先に知る"),
            _first_rush(workspace, names[NEAR_THE_STADIUM], locale),
            f"/site?site={NEAR_THE_STADIUM}",
        ),
        Highlight(
            locale("A known event", "予定されたイベント"),
            _next_event(workspace, names[NEAR_THE_ANNOUNCED_STADIUM], now, locale),
            f"/week?site={NEAR_THE_ANNOUNCED_STADIUM}",
        ),
        Highlight(
            locale("The week by the hour", "1週間を時間ごとに"),
            locale(
                "The staff that {} needs in each hour, with the bookings that its manager adds.",
                "{}の時間ごとの必要人数です。店長が入力した予約も反映します。",
                names[NEAR_THE_STADIUM],
            ),
            f"/week?site={NEAR_THE_STADIUM}",
        ),
        Highlight(
            locale("The crowd", "人出の地図"),
            locale(
                "Where there are more people than usual, now and in an hour.",
                "通常より人が多い場所を、現在と1時間後について示します。",
            ),
            "/map",
        ),
    ]


def _first_rush(workspace: WorkspaceDir, name: str, locale: Locale) -> str:
    """The first alert of the site near the stadium, and then what that hour really sold."""
    results = workspace.results
    newest_first = results.alerts(START, _MOST_ALERTS, site=NEAR_THE_STADIUM)
    alerts = map(alert_from_json, reversed(newest_first))
    alert = next((alert for alert in alerts if alert.kind == "surge"), None)
    if alert is None or (hour := alert.hour) is None:
        return locale(
            "A match is about to end near {}, which has not been told of it. Watch for its alert.",
            "{}の近くで、予定に登録のない試合がまもなく終わります。通知をお待ちください。",
            name,
        )
    warning = locale(
        "At {0} on {1}, {2} was told to expect {3} in {4}, against a usual {5}.",
        "{1} {0}、{2}に「{4}は{3}の見込み（通常 {5}）」と通知しました。",
        locale.clock(alert.issued),
        locale.day(alert.issued),
        name,
        wording.about(hour.forecast, hour.target, locale),
        wording.span(hour.time, locale),
        wording.about(hour.usual, hour.target, locale),
    )
    sold = results.hours_of_site(NEAR_THE_STADIUM, pd.DatetimeIndex([hour.time]))["actual"].iloc[0]
    if pd.isna(sold):
        return warning
    return locale("{} It sold {}.", "{}実績は{}でした。", warning, locale.amount(sold, hour.target))


def _next_event(workspace: WorkspaceDir, name: str, now: pd.Timestamp, locale: Locale) -> str:
    learnt = locale(
        "{} has learnt from past matches what the next will bring.",
        "{}は、過去の試合から学んだ影響を予測に織り込みます。",
        name,
    )
    coming = events_between(workspace, now, now + FIXTURE_DAYS * DAY, NEAR_THE_ANNOUNCED_STADIUM)
    if coming.empty:
        return learnt
    return locale("{}. {}", "{}。{}", event_texts(coming, locale)[0], learnt)
