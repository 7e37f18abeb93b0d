"""What alerts and pages say, in words for someone with ten seconds."""

import math
from datetime import datetime

import pandas as pd

from meshcast.alerts.alert import Alert, SiteHour, ZoneNow
from meshcast.alerts.rules.surges import NOTABLE
from meshcast.clock import HOUR
from meshcast.i18n import Locale

_NOTABLE_PEOPLE = 100


def worded(alert: Alert, t: Locale) -> str:
    name = " ".join(alert.name.split())  # a line break in a name must not start a line of its own
    if alert.kind == "test":
        return t(
            "meshcast test: alerts for {} will arrive here.",
            "meshcast テスト: {} の通知はここに届きます。",
            name,
        )
    if alert.crowd is not None:
        return _of_zone(alert, alert.crowd, name, t)
    if alert.hour is None:
        if alert.called_off:
            return t(
                "{}: all clear. The rush is no longer expected.",
                "{}: 混雑の見込みはなくなりました。",
                name,
            )
        return t("{}: all clear. The rush is over.", "{}: 混雑は落ち着きました。", name)
    hour = alert.hour
    opening = t("Update: ", "更新: ") if alert.kind == "update" else ""
    sentences = [
        f"{opening}{name} {span(hour.time, t)}: {verdict(hour, t)}{t('.', '。')}",
        t(
            "Expect {} (usual {}; likely {} to {}).",
            "予測 {}（通常 {}、おおむね {}〜{}）。",
            *(
                about(value, hour.target, t)
                for value in (hour.forecast, hour.usual, hour.lower, hour.upper)
            ),
        ),
    ]
    if hour.busy_until is not None and hour.busy_until > pd.Timestamp(hour.time) + HOUR:
        until = t.clock(hour.busy_until)
        sentences.append(t("Busy until at least {}.", "少なくとも{}まで続く見込みです。", until))
    sentences += [*crowd_sentence(hour, t), *advice_sentences(hour, alert.issued, t)]
    if hour.degraded:
        sentences.append(
            t(
                "Some data is late, so this is less sure.",
                "一部のデータが遅れており、精度が下がっています。",
            )
        )
    return t(" ", "").join(sentences)


def span(start: datetime, t: Locale) -> str:
    return t("{}-{}", "{}〜{}", t.clock(start), t.clock(pd.Timestamp(start) + HOUR))


def verdict(hour: SiteHour, t: Locale) -> str:
    if hour.busy:
        return t("busy", "混雑")
    if hour.forecast < (1 - NOTABLE) * hour.usual:
        return t("quiet", "少なめ")
    if hour.forecast > (1 + NOTABLE) * hour.usual:
        return t("above usual", "やや多め")
    return t("as usual", "平常")


def about(value: float, target: str, t: Locale) -> str:
    """An amount with no more digits than a forecast can vouch for."""
    return t.amount(rounded(value, 3), target)


def rounded(value: float, digits: int) -> float:
    """
    >>> rounded(84_372, 3), rounded(7.4, 3)
    (84400, 7)
    """
    if not math.isfinite(value):
        return value
    return round(round(value), min(0, digits - len(str(abs(round(value))))))


def crowd_sentence(hour: SiteHour, t: Locale) -> list[str]:
    extra = hour.extra_people or 0
    # Said only when the crowd and the forecast lean the same way, and so explain each other.
    if extra >= _NOTABLE_PEOPLE and (hour.busy or hour.forecast > (1 + NOTABLE) * hour.usual):
        wording = (
            "About {} more people nearby than usual.",
            "周辺の人出は通常より約{}人多くなっています。",
        )
    elif extra <= -_NOTABLE_PEOPLE and hour.forecast < (1 - NOTABLE) * hour.usual:
        wording = (
            "About {} fewer people nearby than usual.",
            "周辺の人出は通常より約{}人少なくなっています。",
        )
    else:
        return []
    return [t(*wording, t.number(rounded(abs(extra), 2)))]


def advice_sentences(hour: SiteHour, now: datetime, t: Locale) -> list[str]:
    advice, sentences = hour.advice, []
    if advice.staff is not None and advice.usual_staff is not None:
        more = advice.staff - advice.usual_staff
        change = t("as usual", "通常どおり")
        if more:
            change = (
                t("{} more than usual", "通常より{}人多め", more)
                if more > 0
                else t("{} fewer than usual", "通常より{}人少なめ", -more)
            )
        sentences.append(t("Plan {} staff, {}.", "スタッフは{}人（{}）。", advice.staff, change))
    for entry in advice.prep:
        when = t("now", "今すぐ")
        if entry.start_by.timestamp() > now.timestamp():
            when = t("by {}", "{}までに", t.clock(entry.start_by))
        sentences.append(
            t(
                "Start {count} {batches} of {item} {when}.",
                "{when}{item}を{count}回分仕込み始めてください。",
                count=entry.batches,
                batches="batch" if entry.batches == 1 else "batches",
                item=" ".join(entry.item.split()),
                when=when,
            )
        )
    return sentences


def _of_zone(alert: Alert, crowd: ZoneNow, name: str, t: Locale) -> str:
    def people(value: float) -> str:
        return t.number(rounded(value, 3))

    headline = {
        "rise": t("unusual rise.", "人出が急増しています。"),
        "update": t("still rising.", "人出がさらに増えています。"),
        "capacity": t("nearing capacity.", "収容人数に近づいています。"),
        "clear": t("all clear.", "人出は落ち着きました。"),
    }[alert.kind]
    if alert.kind == "capacity" and crowd.capacity and crowd.people >= crowd.capacity:
        headline = t("over capacity.", "収容人数を超えています。")
    usual = "" if crowd.usual is None else t(" (usual {})", "（通常 {}人）", people(crowd.usual))
    sentences = [
        f"{name} {t.clock(alert.issued)}: {headline}",
        t("About {} people now{}.", "現在 約{}人{}。", people(crowd.people), usual),
        t("Expect {} in an hour.", "1時間後は約{}人の見込みです。", people(crowd.forecast)),
    ]
    if crowd.capacity:
        share = f"{crowd.people / crowd.capacity:.0%}"
        sentences.append(
            t(
                "Now at {} of its capacity of {}.",
                "現在、収容人数{1}人の{0}です。",
                share,
                t.number(crowd.capacity),
            )
        )
    return t(" ", "").join(sentences)
