"""Labels for features, targets and date rules, in English and Japanese, for store managers."""

from datetime import date

import numpy as np
from babel import dates

from meshcast.features.calendar import Calendar, day_date, day_number, public_holidays
from meshcast.features.date_rules import matching_days
from meshcast.i18n import Locale
from meshcast.workspace.date_rules import LAST, DateRule, ordinal

# A feature takes the label of the first entry with a prefix of its name, so the order matters.
_FEATURES: dict[tuple[str, ...], tuple[str, str]] = {
    ("flag_holiday_eve", "holiday_eve"): ("The eve of a holiday", "祝前日"),
    ("flag_holiday", "holiday_day"): ("Holidays", "祝日"),
    ("flag_day_off", "site_weekend"): ("Weekends and days off", "土日祝"),
    ("flag_year_end",): ("The year-end break", "年末年始"),
    ("flag_own_day_off",): ("Customary days off", "お盆などの休み"),
    ("flag_long_holiday", "cycle_days_off"): ("Several days off in a row", "連休"),
    ("flag_foreign_holiday",): ("Long holidays abroad", "海外の大型連休"),
    ("flag_eve",): ("The next day is a day off", "休前日"),
    ("flag_after_holiday",): ("The day after a long holiday", "連休明け"),
    ("flag_month",): ("The start or end of the month", "月初・月末"),
    ("flag_quarter",): ("The start or end of the quarter", "四半期の初日・末日"),
    ("flag_payday", "cycle_since_payday"): ("Payday", "給料日"),
    ("cycle_nth_weekday", "cycle_day_of_month"): ("The time of the month", "月の中の時期"),
    ("level_weekday_lately", "recent_weekday"): ("This weekday in recent weeks", "最近の同じ曜日"),
    ("weekday", "cycle_weekday", "level_weekday", "site_weekday"): ("The day of the week", "曜日"),
    ("cycle_",): ("The time of the year", "季節"),
    ("recent_week_ago",): ("The same day a week before", "1週間前の同じ曜日"),
    ("recent_4_weeks_ago",): ("The same day four weeks before", "4週間前の同じ曜日"),
    ("recent_week_std", "recent_4_weeks_std", "site_noise"): (
        "How much days vary",
        "日々のばらつき",
    ),
    ("recent_2_days", "recent_trading_day", "level_days"): ("The last few days", "ここ数日の動き"),
    ("recent_week", "recent_trend", "level_weeks"): ("The last week or two", "ここ1〜2週間の動き"),
    ("recent_", "level_quarter"): ("The last few months", "ここ数か月の水準"),
    ("level_year",): ("The level of the past year", "この1年の水準"),
    ("level_fortnight",): ("Every other week", "隔週のリズム"),
    ("level_lead",): ("How far ahead the day is", "予測日までの日数"),
    ("site_zeros",): ("Days without a sale", "売れない日の多さ"),
    ("site_size", "site_plain_mean"): ("The usual size of the day", "ふだんの規模"),
    ("site_doubt",): ("Recent trading days", "最近の営業日数"),
    ("yearly_date",): ("This date in earlier years", "例年の同じ日"),
    ("weather",): ("The weather forecast", "天気予報"),
    ("year_season", "year_lead_up"): ("This season last year", "前年の同じ時期"),
    ("year_",): ("The same day last year", "前年の同じ日"),
    ("chain_year",): ("All sites at this time last year", "全店の前年の動き"),
    ("chain_",): ("All sites lately", "全店の最近の動き"),
    ("money_cash",): ("The share of cash payments", "現金払いの割合"),
    ("money_discount",): ("Recent discounts", "直近の値引きの割合"),
    ("money_promotion",): ("Discounts and promotions", "値引き・販促の割合"),
    ("money_takeaway",): ("All discounts, takeaway included", "持ち帰りを含む値引きの割合"),
    ("money_spend",): ("Spend per guest", "客単価"),
    ("money_party_size",): ("Guests per party", "1組あたりの人数"),
}
_TARGETS = {
    "visitors": ("Guests", "客数"),
    "parties": ("Parties", "組数"),
    "quantity": ("Units", "販売数"),
    "sales": ("Sales", "売上"),
}


def feature_label(name: str, locale: Locale) -> str:
    """The label of a daily feature. Related features share one."""
    return locale(
        *next(label for prefixes, label in _FEATURES.items() if name.startswith(prefixes))
    )


def target_label(target: str, locale: Locale) -> str:
    return locale(*_TARGETS[target])


def holiday_label(day: date, calendar: Calendar, locale: Locale) -> str:
    """The name of the public holiday on a day, or ""."""
    return public_holidays(calendar.settings.country, locale("en_US", "ja")).get(day) or ""


def rule_label(rule: DateRule, calendar: Calendar, locale: Locale) -> str:
    """A date rule in words, such as "The day before the 2nd Sunday of May"."""
    anchor = _anchor_label(rule, calendar, locale)
    if rule.length > 1:
        return _run_label(rule, anchor, locale)
    if not rule.offset:
        return anchor[0].upper() + anchor[1:]
    if rule.offset == -1:
        return locale("The day before {}", "{}の前日", anchor)
    if rule.offset == 1:
        return locale("The day after {}", "{}の翌日", anchor)
    if rule.offset < 0:
        return locale("{1} days before {0}", "{0}の{1}日前", anchor, -rule.offset)
    return locale("{1} days after {0}", "{0}の{1}日後", anchor, rule.offset)


def _run_label(rule: DateRule, anchor: str, locale: Locale) -> str:
    last = rule.offset + rule.length - 1
    if not last:
        return locale("The {1} days up to {0}", "{0}までの{1}日間", anchor, rule.length)
    if not rule.offset:
        return locale("The {1} days from {0}", "{0}からの{1}日間", anchor, rule.length)
    if rule.offset < 0:
        wording = ("{1} days, from {2} before {0}", "{0}の{2}日前から{1}日間")
    else:
        wording = ("{1} days, from {2} after {0}", "{0}の{2}日後から{1}日間")
    return locale(*wording, anchor, rule.length, abs(rule.offset))


def _anchor_label(rule: DateRule, calendar: Calendar, locale: Locale) -> str:
    """The rule in words, without its offset."""
    last = rule.number == LAST
    if rule.kind == "day":
        english = "last day" if last else ordinal(rule.number)
        return locale("the {0} of every month", "毎月{1}日", english, "末" if last else rule.number)
    if rule.kind == "weekday":
        weekday = dates.get_day_names(locale=locale.language)[rule.weekday]
        month = dates.get_month_names(locale=locale.language).get(
            rule.month, locale("every month", "毎月")
        )
        number = locale(ordinal(rule.number), "最終" if last else f"第{rule.number}")
        return locale("the {} {} of {}", "{2}の{0}{1}", number, weekday, month)
    if rule.kind == "holiday":
        # Rules name holidays in English. To translate one, find its date in a sample year.
        days = day_number(date(2024, 1, 1)) + np.arange(366)
        found = days[matching_days(DateRule("holiday", rule.text), days, calendar)]
        translated = (
            holiday_label(day_date(found[0]), calendar, locale) if len(found) else rule.text
        )
        return locale(rule.text, translated)
    ends = rule.text.split("..")
    if len(ends[0]) > len("MM-DD"):
        return locale(" to ", "〜").join(ends)
    # 2000 was a leap year, so every MM-DD is a date in it.
    names = [
        dates.format_date(
            date.fromisoformat(f"2000-{end}"), locale("d MMMM", "M月d日"), locale.language
        )
        for end in ends
    ]
    return locale("{}, every year", "毎年{}", locale(" to ", "〜").join(names))
