"""Rules that pick out dates, in the short form that settings and stored files use."""

import re
from dataclasses import dataclass, replace
from typing import Literal

from meshcast.workspace.opening import weekdays
from meshcast.workspace.settings.section import day_range

LAST = -1
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
MONTHS = (
    *("January", "February", "March", "April", "May", "June", "July"),
    *("August", "September", "October", "November", "December"),
)
_EXAMPLES = (
    "day 20, 02-14, 2026-05-01..2026-05-03, last Fri, 2nd Sun of May -1, last Sun of June -8..0 "
    "or holiday NAME"
)


@dataclass(frozen=True)
class DateRule:
    """A rule such as "day 20" or "2nd Sun of May -1". `str` gives the form that is stored."""

    kind: Literal["dates", "day", "weekday", "holiday"]
    text: str = ""  # a date or range, or a holiday's English name
    number: int = 0  # of the day, or of the weekday, within its month; or LAST
    weekday: int = 0
    month: int = 0  # 0 is every month
    offset: int = 0  # days after; negative is before
    length: int = 1  # of the run of days that begins at the offset

    @property
    def monthly(self) -> bool:
        """Whether the rule picks a day in every month."""
        return self.kind in ("day", "weekday") and not self.month

    def shifted(self, days: int) -> "DateRule":
        return replace(self, offset=self.offset + days)

    def lasting(self, days: int) -> "DateRule":
        return replace(self, length=days)

    def __str__(self) -> str:
        month = f" of {MONTHS[self.month - 1]}" if self.month else ""
        anchor = {
            "dates": self.text,
            "day": f"day {'last' if self.number == LAST else self.number}",
            "weekday": f"{ordinal(self.number)} {WEEKDAYS[self.weekday]}{month}",
            "holiday": f"holiday {self.text}",
        }[self.kind]
        if self.length > 1:
            ends = (self.offset, self.offset + self.length - 1)
            return f"{anchor} " + "..".join(f"{end:+}" if end else "0" for end in ends)
        return f"{anchor} {self.offset:+}" if self.offset else anchor


def ordinal(number: int) -> str:
    """ "1st", "22nd" and so on, or "last" for `LAST`."""
    endings = {} if number // 10 == 1 else {1: "st", 2: "nd", 3: "rd"}
    return "last" if number == LAST else f"{number}{endings.get(number % 10, 'th')}"


def parse_rule(entry: str) -> DateRule:
    """Read a rule from its text. Raises ValueError, with examples, if it is none.

    >>> str(parse_rule("2nd sunday of may -1"))
    '2nd Sun of May -1'
    >>> parse_rule("last Sun of June -8..0").length
    9
    """
    text = " ".join(entry.split())
    offset = 0
    length = 1
    run = re.fullmatch(r"(.+) ([+-]?\d{1,2})\.\.([+-]?\d{1,2})", text)
    if run and int(run[2]) <= int(run[3]):
        text = run[1]
        offset = int(run[2])
        length = int(run[3]) - offset + 1
    elif shift := re.fullmatch(r"(.+) ([+-]\d{1,2})", text):
        text = shift[1]
        offset = int(shift[2])
    try:
        return _anchor(text).shifted(offset).lasting(length)
    except ValueError:
        raise ValueError(f'"{entry}" is not a date rule like {_EXAMPLES}') from None


def _anchor(text: str) -> DateRule:
    """The rule without its offset in days."""
    if found := re.fullmatch(r"holiday (.+)", text, re.IGNORECASE):
        return DateRule("holiday", found[1])
    text = text.lower()
    if found := re.fullmatch(r"day (0?[1-9]|[12]\d|3[01]|last)", text):
        return DateRule("day", number=LAST if found[1] == "last" else int(found[1]))
    if found := re.fullmatch(r"(1st|2nd|3rd|4th|5th|last) (\w+)(?: of (\w{3,}))?", text):
        (weekday,) = weekdays(found[2])
        month = 0
        if found[3]:
            (month,) = (n for n, name in enumerate(MONTHS, 1) if name.lower().startswith(found[3]))
        number = LAST if found[1] == "last" else int(found[1][0])
        return DateRule("weekday", number=number, weekday=weekday, month=month)
    day_range(text)  # raises if it is no date or range
    return DateRule("dates", text)
