"""Single dates and times of day, in the forms that tills, spreadsheets and people write."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date

from meshcast.workspace.settings.imports import DateOrder

ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
LAST_HOUR = 36  # 25:30 is half past one in the night after the date
_ERAS = {
    "令和": 2018,
    "令": 2018,
    "r": 2018,
    "平成": 1988,
    "平": 1988,
    "h": 1988,
    "昭和": 1925,
    "s": 1925,
}
_MONTHS = "january february march april may june july august september october november december"
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?|\(\D{1,9}\)|[月火水木金土日]曜日?"
_YEAR = r"(?:\d{4}|\d\d)(?![\d:])"
_DATE = (
    rf"(?:(?:{'|'.join(_ERAS)})\.?\s?)?(?:\d{{4}}|\d\d?|元)\s?[-/.年]\s?\d\d?\s?[-/.月]\s?(?:\d{{4}}|\d\d?)日?"
    rf"|\d\d?(?:st|nd|rd|th|\.)?[-/\s]?{_MONTH}\.?,?[-/\s]?{_YEAR}"
    rf"|{_MONTH}\.?[-/\s]?\d\d?(?:st|nd|rd|th)?,?[-/\s]{_YEAR}"
    rf"|\d{{4}}[-/\s]{_MONTH}[-/\s]\d\d?"
    r"|(?:19|20)\d{6}"
)
_STAMP = re.compile(rf"(?:(?:{_WEEKDAY})\s*)?({_DATE})\s?(?:{_WEEKDAY})?(?:\s*at\s|[t_,\s]*)(.*)")
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "jst": 9, "cet": 1, "cest": 2, "aest": 10, "aedt": 11}
_ZONES |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_HALF = r"[ap]\.?m\.?|午前|午後"
_CLOCK = re.compile(
    rf"(?P<before>{_HALF})?\s*(?P<hour>\d\d?)"
    r"(?:(?:[:時h]|\.(?=\d\d\b)|(?=\d\d(?:\d\d)?(?!\d)))台?(?:(?P<minute>\d\d?)分?"
    r"(?:[:.]?(?P<second>\d\d?)(?P<fraction>[.,]\d+)?秒?)?)?)?"
    rf"\s*(?P<after>{_HALF})?\s*(?P<zone>{'|'.join(_ZONES)}|(?:utc|gmt)[+-]\d\d?(?::?\d\d)?|[+-]\d\d(?::?\d\d)?)?",
    re.ASCII,
)
_USUAL_CLOCK = re.compile(r"([012]?\d):([0-5]\d):([0-5]\d)")  # a year of receipts has them all
_SPAN = re.compile(r"([^-~〜–t]+)(?:[-~〜–]|to)\s*(.*)")


def plain(text: str) -> str:
    return (text if text.isascii() else unicodedata.normalize("NFKC", text)).lower().lstrip("'")


def split_stamp(text: str) -> tuple[str, str]:
    """The date and the time of day. Either may be empty.

    >>> split_stamp("sun, 13 apr 2025 6:30 pm"), split_stamp("18:30")
    (('13 apr 2025', '6:30 pm'), ('', '18:30'))
    """
    match = _STAMP.fullmatch(text)
    return (match[1], match[2]) if match else ("", text)


def read_date(text: str, order: DateOrder) -> date | None:
    """The `order` matters only where the text leaves it open.

    >>> read_date("令和元年5月1日", "dmy"), read_date("10/8/26", "mdy")
    (datetime.date(2019, 5, 1), datetime.date(2026, 10, 8))
    """
    parts = re.findall(r"\d+", text.replace("元", "1"))
    if name := re.search(_MONTH, text):
        months = [n for n, month in enumerate(_MONTHS.split(), 1) if month.startswith(name[0])]
        year, day = parts if len(parts[0]) == 4 else parts[::-1]
        month = str(months[0] if months else 0)
    elif len(parts) == 1:
        year, month, day = text[:4], text[4:6], text[6:]
    elif era := re.match("|".join(_ERAS), text):
        year, month, day = str(_ERAS[era[0]] + int(parts[0])), parts[1], parts[2]
    elif len(parts) != 3:
        return None
    elif len(parts[0]) == 4 or "年" in text or order == "ymd":
        year, month, day = parts
    else:
        day, month, year = parts if order == "dmy" else (parts[1], parts[0], parts[2])
    try:
        century = {2: 1900 if int(year) >= 80 else 2000, 4: 0}[len(year)]
        return date(century + int(year), int(month), int(day))
    except (KeyError, ValueError):
        return None


def likely_orders(texts: Sequence[str]) -> dict[DateOrder, list[date | None]]:
    """The orders that fit a whole column best, each with its reading of the texts."""
    readings = {order: [read_date(text, order) for text in texts] for order in ORDERS}
    if all("." in text for text in texts if text):
        del readings["mdy"]  # dates with dots are never written month first

    def misfit(order: DateOrder) -> tuple[int, bool]:
        # Of 13/04/25, 14/04/25 and 15/04/25, it is not the year that changes from row to row.
        years = {day.year for day in readings[order] if day}
        fewest = min(len({day.year for day in days if day}) or 99 for days in readings.values())
        return readings[order].count(None), len(years) > fewest + 1

    best = min(map(misfit, readings))
    return {order: days for order, days in readings.items() if misfit(order) == best}


def span_start(text: str) -> str | None:
    """The start of a span of an hour at most, such as 11:00-12:00.

    >>> span_start("9-10"), span_start("11:00~"), span_start("11:00-14:00")
    ('9', '11:00', None)
    """
    if not (span := _SPAN.fullmatch(text)):
        return None
    first, last = span[1].strip(), span[2]
    if not last:
        return first
    if first.count(":") > max(1, last.count(":")) or (
        re.fullmatch(r"\d{4}", last) and ":" in first
    ):
        return None  # 04:00:00-05:00 and 04:00 -0500 have an offset from UTC
    half = re.search(r"[ap]\.?m\.?$", last)  # in 6-7 pm, it holds for both
    starts = [first + half[0], first + "am", first + "pm", first] if half else [first]
    for start in starts:
        if (began := read_clock(start)) and (ended := read_clock(last)):
            length = (ended[0] - began[0]) % 86400
            if 0 < length <= 3600:
                return start
    return None


def read_clock(text: str) -> tuple[float, float | None] | None:
    """Seconds after midnight, and the offset from UTC in minutes if one is stated.

    >>> read_clock("午後6時30分"), read_clock("25:30+09:00")
    ((66600.0, None), (91800.0, 540))
    """
    if match := _USUAL_CLOCK.fullmatch(text):
        return float(int(match[1]) * 3600 + int(match[2]) * 60 + int(match[3])), None
    if not (match := _CLOCK.fullmatch(text)):
        return None
    hour, minute, second = (int(match[name] or 0) for name in ("hour", "minute", "second"))
    half = match["before"] or match["after"]
    if hour > (12 if half else LAST_HOUR) or minute > 59 or second > 60:
        return None
    if half:
        hour = hour % 12 + 12 * half.startswith(("p", "午後"))
    seconds = hour * 3600 + minute * 60 + second + float(f"0.{(match['fraction'] or '.')[1:]}")
    if not (zone := match["zone"]) or zone in _ZONES:
        return seconds, _ZONES[zone] * 60 if zone else None
    sign, hours, minutes = re.findall(r"([+-])(\d\d?):?(\d\d)?$", zone)[0]
    offset = int(hours) * 60 + int(minutes or 0)
    return None if offset > 14 * 60 else (seconds, -offset if sign == "-" else offset)
