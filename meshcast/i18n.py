"""Translation and formatting: Japanese or English, local times and currency."""

import math
from dataclasses import dataclass
from datetime import date, datetime
from typing import Literal, get_args
from zoneinfo import ZoneInfo

from babel import dates, numbers

Language = Literal["en", "ja"]
LANGUAGES: tuple[Language, ...] = get_args(Language)
UNKNOWN = "–"
_UNITS = {"visitors": ("{} guests", "{}人"), "parties": ("{} parties", "{}組")}


@dataclass(frozen=True)
class Locale:
    """A reader's language, currency and time zone. Call it to pick and fill a wording.

    >>> locale = Locale("ja", "JPY", "Asia/Tokyo")
    >>> locale("Busy at {}", "{}は混雑", locale.day(date(2026, 4, 1))), locale.money(84000)
    ('4/1(水)は混雑', '¥84,000')
    """

    language: Language
    currency: str
    timezone: str

    def __call__(self, english: str, japanese: str, *values: object, **named: object) -> str:
        """Both wordings stand side by side in the code, so neither can fall behind."""
        text = japanese if self.language == "ja" else english
        return text.format(*values, **named) if values or named else text

    def number(self, value: float, decimals: int = 0) -> str:
        # Adding zero turns -0.0 into 0.0, here and in `change`.
        return UNKNOWN if math.isnan(value) else f"{round(value, decimals) + 0:,.{decimals}f}"

    def change(self, share: float) -> str:
        return f"{round(share, 2) + 0:+.0%}" if math.isfinite(share) else UNKNOWN

    def money(self, value: float) -> str:
        if math.isnan(value):
            return UNKNOWN
        sign = "-" if round(value) < 0 else ""
        return f"{sign}{numbers.get_currency_symbol(self.currency, 'en')}{self.number(abs(value))}"

    def amount(self, value: float, target: str) -> str:
        """A value of a POS column, with its unit."""
        if target == "sales":
            return self.money(value)
        return self(*_UNITS.get(target, ("{} units", "{}個")), self.number(value))

    def unit(self, target: str) -> str:
        """The unit of a POS column by itself, for the label of a field."""
        return self.amount(0, target).replace("0", "").strip()

    def clock(self, time: datetime) -> str:
        return f"{time.astimezone(ZoneInfo(self.timezone)):%H:%M}"

    def day(self, day: date) -> str:
        return dates.format_date(self._local(day), self("EEE d MMM", "M/d(EEE)"), self.language)

    def weekday(self, day: date) -> str:
        return dates.format_date(self._local(day), "EEE", self.language)

    def month(self, day: date) -> str:
        return dates.format_date(day, self("MMMM y", "y年M月"), self.language)

    def _local(self, day: date) -> date:
        if isinstance(day, datetime) and day.tzinfo is not None:
            return day.astimezone(ZoneInfo(self.timezone))
        return day


def currency_of(territory: str) -> str:
    return next(iter(numbers.get_territory_currencies(territory)), "USD")


def is_currency(code: str) -> bool:
    return numbers.is_currency(code)
