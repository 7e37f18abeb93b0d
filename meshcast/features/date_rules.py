"""Which days match a date rule, and which rules match a day. Days are counted from 1970."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Ints, ceil_div
from meshcast.errors import MeshcastError, listing
from meshcast.features.calendar import Calendar, day_date, weekday, within
from meshcast.workspace.date_rules import LAST, DateRule
from meshcast.workspace.settings.section import day_range

_HOLIDAY_SEARCH_DAYS = range(45 * 365, 60 * 365)  # about 2015 to 2030


def dates_of(days: Ints) -> pd.DatetimeIndex:
    """Day numbers as midnights without a time zone."""
    return pd.DatetimeIndex(days.astype("datetime64[D]").astype("datetime64[s]"))


def matching_days(rule: DateRule, days: Ints, calendar: Calendar) -> Bools:
    """Which of `days` match the rule, (day,)."""
    if rule.length > 1:
        starts = days - np.arange(rule.length)[:, None]  # (day of the run, day)
        distinct = np.unique(starts)
        first_days = distinct[matching_days(rule.lasting(1), distinct, calendar)]
        return np.asarray(np.isin(starts, first_days).any(axis=0))
    days = days - rule.offset
    if rule.kind == "dates":
        first, last = day_range(rule.text)
        return np.array([within(day_date(day), first, last) for day in days.tolist()], bool)
    if rule.kind == "holiday":
        found = calendar.is_holiday(days)
        wanted = rule.text.casefold()
        found[found] = [
            wanted in map(str.casefold, calendar.holiday_names(day)) for day in days[found].tolist()
        ]
        return found
    dates = dates_of(days)
    day_of_month = dates.day.to_numpy()
    month_length = dates.days_in_month.to_numpy()
    if rule.kind == "day":
        return np.asarray(day_of_month == (month_length if rule.number == LAST else rule.number))
    if rule.number == LAST:
        in_week = day_of_month + 7 > month_length
    else:
        in_week = ceil_div(day_of_month, 7) == rule.number
    in_month = (dates.month.to_numpy() == rule.month) | (not rule.month)  # 0 is every month
    return np.asarray(in_week & in_month & (weekday(days) == rule.weekday))


def check_rule(rule: DateRule, calendar: Calendar) -> None:
    """Raise `MeshcastError` for an unknown holiday name, which would silently match no day."""
    if rule.kind == "holiday":
        names = {name for day in _HOLIDAY_SEARCH_DAYS for name in calendar.holiday_names(day)}
        if rule.text.casefold() not in map(str.casefold, names):
            raise MeshcastError(
                f'daily.events: {calendar.settings.country} has no holiday "{rule.text}". '
                f"It has: {listing(sorted(names), 40)}."
            )


def rules_matching(day: int, calendar: Calendar) -> list[DateRule]:
    """The recurring rules that match a day, the simplest first."""
    rules = list(rules_without_offset(day, calendar))
    for offset in (-1, 1, -2, 2, -3, 3):
        rules += [
            rule.shifted(offset)
            for rule in rules_without_offset(day - offset, calendar)
            if _is_worth_shifting(rule, offset)
        ]
    return rules


def _is_worth_shifting(rule: DateRule, offset: int) -> bool:
    """Keep days around a holiday, next to an n-th weekday, or before the end of the month.

    A shifted fixed date would mostly repeat another fixed date.
    """
    if rule.kind == "weekday":
        return abs(offset) == 1
    if rule.kind == "day":
        return rule.number == LAST and offset < 0
    return rule.kind == "holiday"


def rules_without_offset(day: int, calendar: Calendar) -> Iterator[DateRule]:
    """The recurring rules that pick this very day."""
    date = day_date(day)
    yield DateRule("day", number=date.day)
    if day_date(day + 1).month != date.month:
        yield DateRule("day", number=LAST)
    yield DateRule("dates", f"{date:%m-%d}")
    for name in calendar.holiday_names(day):
        yield DateRule("holiday", name)
    numbers = []
    if date.day <= 28:  # most months have no fifth one of a weekday
        numbers.append(ceil_div(date.day, 7))
    if day_date(day + 7).month != date.month:
        numbers.append(LAST)
    for month in (0, date.month):  # in every month, and then only in this one
        for number in numbers:
            yield DateRule("weekday", number=number, weekday=date.weekday(), month=month)
