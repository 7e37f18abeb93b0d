"""The text of alerts, in English and Japanese. The pages use the same phrases."""

import math
from collections.abc import Iterable
from datetime import datetime

import pandas as pd

from meshcast.alerts.alert import Alert, SiteDay, SiteHour, ZoneNow
from meshcast.clock import HOUR
from meshcast.i18n import Locale

_NOTABLE_PEOPLE = 100  # a smaller difference from the usual crowd is not mentioned
# In English and in Japanese, by `State`.
_LABELS = {
    "busy": ("busy", "混雑"),
    "quiet": ("quiet", "閑散"),
    "normal": ("normal", "平常"),
    "silent": ("no sales data", "売上未着"),
    "closed": ("closed", "営業時間外"),
}
NO_ADVICE = (
    "Sales are not arriving, so there is no advice. Check the till and its connection.",
    "売上データが届いていないため、人数や仕込みの案内を控えています。レジと通信を確認してください。",
)


def alert_text(alert: Alert, locale: Locale) -> str:
    """The whole text of an alert, on one line."""
    name = _one_line(alert.name)
    if alert.kind == "test":
        return locale(
            "meshcast test: alerts for {} will arrive here.",
            "meshcast テスト: {} の通知はここに届きます。",
            name,
        )
    if alert.crowd is not None:
        return _zone_text(alert, alert.crowd, name, locale)
    if alert.hour is not None:
        return _site_text(alert, alert.hour, name, locale)
    if alert.day is not None:
        return _day_text(alert.day, name, locale)
    if alert.called_off:
        return locale(
            "{}: all clear. The rush is no longer expected.",
            "{}: 混雑の見込みはなくなりました。",
            name,
        )
    return locale("{}: all clear. The rush is over.", "{}: 混雑は落ち着きました。", name)


def _site_text(alert: Alert, hour: SiteHour, name: str, locale: Locale) -> str:
    amounts = [
        about(value, hour.target, locale)
        for value in (hour.forecast, hour.usual, hour.lower, hour.upper)
    ]
    opening = locale("Update: ", "更新: ") if alert.kind == "update" else ""
    label = state_label(hour.state or "normal", locale)
    sentences = [
        f"{opening}{name} {span(hour.time, locale)}: {label}{locale('.', '。')}",
        locale(
            "Expect {} (usual {}; likely {} to {}).",
            "予測 {}（通常 {}、おおむね {}〜{}）。",
            *amounts,
        ),
    ]
    if hour.quiet_until is not None and hour.quiet_until > pd.Timestamp(hour.time) + HOUR:
        until = locale.clock(hour.quiet_until)
        sentences.append(
            locale("Quiet until at least {}.", "少なくとも{}まで続く見込みです。", until)
        )
    if hour.busy_until is not None and hour.busy_until > pd.Timestamp(hour.time) + HOUR:
        until = locale.clock(hour.busy_until)
        sentences.append(
            locale("Busy until at least {}.", "少なくとも{}まで続く見込みです。", until)
        )
    sentences += adjustment_sentences(hour.model_forecast, [hour.note], hour.target, locale)
    sentences += event_sentence(hour, locale)
    sentences += [*crowd_sentence(hour, locale), *advice_sentences(hour, alert.issued, locale)]
    if hour.state == "silent":
        sentences.append(locale(*NO_ADVICE))
    elif hour.degraded:
        sentences.append(
            locale(
                "Some data is late, so this is less sure.",
                "一部のデータが遅れており、精度が下がっています。",
            )
        )
    return locale(" ", "").join(sentences)


def _day_text(day: SiteDay, name: str, locale: Locale) -> str:
    sentences = [
        locale(
            "{}, {}: expect {} today (usual {}).",
            "{} {}: 本日の予測は {}（通常 {}）。",
            name,
            locale.day(day.date),
            about(day.forecast, day.target, locale),
            about(day.usual, day.target, locale),
        ),
        locale(
            "Busiest {}, with {}.",
            "ピークは{}で {}。",
            span(day.peak_time, locale),
            about(day.peak_forecast, day.target, locale),
        ),
        *adjustment_sentences(day.model_forecast, day.notes, day.target, locale),
    ]
    if day.silent:
        sentences.append(locale(*NO_ADVICE))
    elif day.shifts:
        shifts = locale(", ", "、").join(
            locale(
                "{2} at {0}-{1}",
                "{0}〜{1} {2}人",
                locale.clock(shift.start),
                locale.clock(shift.end),
                shift.staff,
            )
            for shift in day.shifts
        )
        wording = ("Staff: {}; {} labour hours.", "スタッフ: {}（計{}人時）。")
        sentences.append(locale(*wording, shifts, day.labour_hours))
    return locale(" ", "").join(sentences)


def adjustment_sentences(
    model_forecast: float | None, notes: Iterable[str], target: str, locale: Locale
) -> list[str]:
    """The manager's notes, and the model's own figure if it has been adjusted."""
    sentences = [locale('Note: "{}".', "メモ「{}」。", _one_line(note)) for note in notes if note]
    if model_forecast is not None:
        wording = ("Adjusted from the model's {}.", "調整前の予測は {}。")
        sentences.append(locale(*wording, about(model_forecast, target, locale)))
    return sentences


def span(start: datetime, locale: Locale) -> str:
    """The hour from `start`, such as "18:00-19:00"."""
    return locale("{}-{}", "{}〜{}", locale.clock(start), locale.clock(pd.Timestamp(start) + HOUR))


def state_label(state: str, locale: Locale) -> str:
    """A `State` in a word or two."""
    return locale(*_LABELS[state])


def chance(probability: float, locale: Locale) -> str:
    """To the nearest tenth, and never as certain."""
    return locale("{} in 10", "約{}割", min(round(10 * probability), 9))


def about(value: float, target: str, locale: Locale) -> str:
    """An amount to three significant digits. More would overstate a forecast's precision."""
    return locale.amount(rounded(value, 3), target)


def rounded(value: float, digits: int) -> float:
    """Round to a whole number with at most `digits` significant digits.

    >>> rounded(84_372, 3), rounded(7.4, 3)
    (84400, 7)
    """
    if not math.isfinite(value):
        return value
    whole = round(value)
    length = len(str(abs(whole)))
    return round(whole, min(0, digits - length))


def event_sentence(hour: SiteHour, locale: Locale) -> list[str]:
    """One sentence on the event that changes the hour, or none."""
    if not hour.event:
        return []
    wording = ('"{}" adds about {}.', "「{}」で約{}の上乗せを見込んでいます。")
    if hour.event_effect < 0:
        wording = ('"{}" takes off about {}.', "「{}」で約{}の減少を見込んでいます。")
    amount = locale.amount(rounded(abs(hour.event_effect), 2), hour.target)
    return [locale(*wording, _one_line(hour.event), amount)]


def crowd_sentence(hour: SiteHour, locale: Locale) -> list[str]:
    """One sentence on the crowd nearby, or none.

    The crowd is mentioned only if it differs from the usual in the same direction as the
    forecast. Otherwise it would not explain the forecast.
    """
    extra = hour.extra_people or 0
    if extra >= _NOTABLE_PEOPLE and hour.state == "busy":
        wording = (
            "About {} more people nearby than usual.",
            "周辺の人出は通常より約{}人多くなっています。",
        )
    elif extra <= -_NOTABLE_PEOPLE and hour.state == "quiet":
        wording = (
            "About {} fewer people nearby than usual.",
            "周辺の人出は通常より約{}人少なくなっています。",
        )
    else:
        return []
    return [locale(*wording, locale.number(rounded(abs(extra), 2)))]


def advice_sentences(hour: SiteHour, now: datetime, locale: Locale) -> list[str]:
    """A sentence on staff, and one for each item to prepare."""
    advice = hour.advice
    sentences = []
    if advice.staff is not None and advice.usual_staff is not None:
        more = advice.staff - advice.usual_staff
        if more > 0:
            change = locale("{} more than usual", "通常より{}人多め", more)
        elif more < 0:
            change = locale("{} fewer than usual", "通常より{}人少なめ", -more)
        else:
            change = locale("as usual", "通常どおり")
        sentences.append(
            locale("Plan {} staff, {}.", "スタッフは{}人（{}）。", advice.staff, change)
        )
    for entry in advice.prep:
        when = locale("now", "今すぐ")
        if entry.start_by.timestamp() > now.timestamp():
            when = locale("by {}", "{}までに", locale.clock(entry.start_by))
        sentences.append(
            locale(
                "Start {count} {batches} of {item} {when}.",
                "{when}{item}を{count}回分仕込み始めてください。",
                count=entry.batches,
                batches="batch" if entry.batches == 1 else "batches",
                item=_one_line(entry.item),
                when=when,
            )
        )
    return sentences


def _one_line(name: str) -> str:
    """Remove line breaks from a user's text, so that it cannot pose as a separate message."""
    return " ".join(name.split())


def _zone_text(alert: Alert, crowd: ZoneNow, name: str, locale: Locale) -> str:
    def people(value: float) -> str:
        return locale.number(rounded(value, 3))

    headline = {
        "rise": locale("unusual rise.", "人出が急増しています。"),
        "update": locale("still rising.", "人出がさらに増えています。"),
        "capacity": locale("nearing capacity.", "収容人数に近づいています。"),
        "clear": locale("all clear.", "人出は落ち着きました。"),
    }[alert.kind]
    if alert.kind == "capacity" and crowd.capacity and crowd.people >= crowd.capacity:
        headline = locale("over capacity.", "収容人数を超えています。")
    usual = (
        "" if crowd.usual is None else locale(" (usual {})", "（通常 {}人）", people(crowd.usual))
    )
    sentences = [
        f"{name} {locale.clock(alert.issued)}: {headline}",
        locale("About {} people now{}.", "現在 約{}人{}。", people(crowd.people), usual),
        locale("Expect {} in an hour.", "1時間後は約{}人の見込みです。", people(crowd.forecast)),
    ]
    if crowd.upper is not None and alert.kind != "clear":
        reach = people(crowd.upper)
        sentences.append(locale("It could reach {}.", "約{}人に達する可能性もあります。", reach))
    if crowd.capacity:
        share = f"{crowd.people / crowd.capacity:.0%}"
        sentences.append(
            locale(
                "Now at {} of its capacity of {}.",
                "現在、収容人数{1}人の{0}です。",
                share,
                locale.number(crowd.capacity),
            )
        )
    return locale(" ", "").join(sentences)
