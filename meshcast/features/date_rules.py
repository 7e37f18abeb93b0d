"""Which days a date rule picks out, and which rules pass through a day."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Ints
from meshcast.errors import MeshcastError, listing
from meshcast.features.calendar import Calendar, day_date, weekday, within
from meshcast.workspace.date_rules import LAST, DateRule
from meshcast.workspace.settings.section import day_range

_RECENT_AND_COMING = range(45 * 365, 60 * 365)  # about 2015 to 2030


def dates_of(days: Ints) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(days.astype("datetime64[D]").astype("datetime64[s]"))


def picks(rule: DateRule, days: Ints, calendar: Calendar) -> Bools:
    days = days - rule.offset
    if rule.kind == "dates":
        first, last = day_range(rule.text)
        return np.array([within(day_date(day), first, last) for day in days.tolist()], bool)
    if rule.kind == "holiday":
        found, wanted = calendar.is_holiday(days), rule.text.casefold()
        found[found] = [
            wanted in map(str.casefold, calendar.holiday_names(day)) for day in days[found].tolist()
        ]
        return found
    dates = dates_of(days)
    day, length = dates.day.to_numpy(), dates.days_in_month.to_numpy()
    if rule.kind == "day":
        return np.asarray(day == (length if rule.number == LAST else rule.number))
    in_place = day + 7 > length if rule.number == LAST else (day + 6) // 7 == rule.number
    in_month = (dates.month.to_numpy() == rule.month) | (not rule.month)
    return np.asarray(in_place & in_month & (weekday(days) == rule.weekday))


def check_rule(rule: DateRule, calendar: Calendar) -> None:
    """A misspelt holiday would otherwise be an event that never comes."""
    if rule.kind == "holiday":
        names = {name for day in _RECENT_AND_COMING for name in calendar.holiday_names(day)}
        if rule.text.casefold() not in map(str.casefold, names):
            raise MeshcastError(
                f'daily.events: {calendar.settings.country} has no holiday "{rule.text}". '
                f"It has: {listing(sorted(names), 40)}."
            )


def rules_through(day: int, calendar: Calendar) -> list[DateRule]:
    """The recurring rules that pick out a day, the plainest first."""
    rules = [*_anchored_at(day, calendar)]
    for offset in (-1, 1, -2, 2, -3, 3):
        rules += [
            rule.shifted(offset)
            for rule in _anchored_at(day - offset, calendar)
            if rule.kind == "holiday"
            or (rule.kind == "weekday" and abs(offset) == 1)
            or (rule.kind == "day" and rule.number == LAST and offset < 0)
        ]
    return rules


def _anchored_at(day: int, calendar: Calendar) -> Iterator[DateRule]:
    date = day_date(day)
    yield DateRule("day", number=date.day)
    if day_date(day + 1).month != date.month:
        yield DateRule("day", number=LAST)
    yield DateRule("dates", f"{date:%m-%d}")
    for name in calendar.holiday_names(day):
        yield DateRule("holiday", name)
    numbers = [(date.day + 6) // 7] * (date.day <= 28)
    numbers += [LAST] * (day_date(day + 7).month != date.month)
    for month in (0, date.month):
        for number in numbers:
            yield DateRule("weekday", number=number, weekday=date.weekday(), month=month)
