"""Reads all the values that one message has in a field, where one alone does not show its meaning.

The decimal mark and the order of day and month are those that fit every value, as in a file.
Each reader raises `BadValuesError`, or `RareFormError` for what only `compatibility.py` can judge.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

from meshcast.feeds.messages import scalars
from meshcast.feeds.messages.scalars import BadValueError, Form, RareFormError
from meshcast.feeds.times.date_formats import likely_orders
from meshcast.feeds.times.local_times import ambiguous_order_cause
from meshcast.feeds.values.numbers import numbers_by_mark
from meshcast.workspace.settings.imports import DateOrder


class BadValuesError(BadValueError):
    """`positions` are those of the values that have this cause."""

    def __init__(self, cause: str, positions: list[int], field: str | None = None) -> None:
        super().__init__(cause, field)
        self.positions = positions


def read_numbers(values: Sequence[object], *, has_thousands: bool) -> list[float]:
    """NaN for no value.

    >>> read_numbers(["1,5", "1.200", "(3)"], has_thousands=True)
    [1.5, 1200.0, -3.0]
    """
    has_value, by_mark = numbers_by_mark([scalars.as_text(value) for value in values])
    with_point, with_comma = by_mark["point"], by_mark["comma"]
    point_failures, comma_failures = (
        [at for at, number in enumerate(numbers) if has_value[at] and math.isnan(number)]
        for numbers in (with_point, with_comma)
    )
    if point_failures and comma_failures:
        raise BadValuesError("is not a number", min(point_failures, comma_failures, key=len))
    if point_failures:
        return with_comma
    if comma_failures or has_thousands:
        return with_point
    return [min(pair, key=abs) for pair in zip(with_point, with_comma, strict=True)]


def read_times(values: Sequence[object], zone: ZoneInfo) -> list[tuple[int, Form]]:
    """`scalars.parse_time` of each value."""
    order = _date_order(values)
    return _each(values, lambda value: scalars.parse_time(value, zone, order))


def read_dates_and_times(
    pairs: Sequence[tuple[object, object]], zone: ZoneInfo
) -> list[tuple[int, Form]]:
    """`scalars.parse_date_and_time` of each pair."""
    dates, times = zip(*pairs, strict=True)
    if all(date is None for date in dates):
        return read_times(times, zone)
    if None in dates or any(map(scalars.date_text, times)):
        raise RareFormError
    order = _date_order(dates, "date")
    return _each(pairs, lambda pair: scalars.parse_date_and_time(pair, zone, order))


def _each(
    values: Sequence[Any], parse: Callable[[Any], tuple[int, Form]]
) -> list[tuple[int, Form]]:
    parsed = []
    errors: dict[int, BadValueError] = {}
    for at, value in enumerate(values):
        try:
            parsed.append(parse(value))
        except BadValueError as error:
            errors[at] = error
    if errors:
        first = errors[min(errors)]
        raise BadValuesError(str(first), list(errors), first.field)
    return parsed


def _date_order(values: Sequence[object], field: str | None = None) -> DateOrder:
    texts = [scalars.date_text(value) for value in values]
    orders, ambiguous = _orders_that_fit(tuple(dict.fromkeys(texts)))
    if ambiguous:
        positions = [at for at, text in enumerate(texts) if text in ambiguous]
        raise BadValuesError(ambiguous_order_cause(orders), positions, field)
    return orders[0]


@lru_cache(maxsize=1024)  # a feed sends the same date all day
def _orders_that_fit(texts: tuple[str, ...]) -> tuple[tuple[DateOrder, ...], frozenset[str]]:
    """Also the dates that those orders read differently, unless some date is not valid at all."""
    candidates = likely_orders(texts)
    readings = dict(zip(texts, zip(*candidates.values(), strict=True), strict=True))
    if any(text and days[0] is None for text, days in readings.items()):
        return tuple(candidates), frozenset()
    return tuple(candidates), frozenset(t for t, days in readings.items() if len(set(days)) > 1)
