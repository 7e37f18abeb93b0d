"""Parses single dates and times of day, in the forms that tills, spreadsheets and people write.

The parsers expect text that has been through `normalise_text`.
"""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date

from meshcast.workspace.settings.imports import DateOrder

DATE_ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
SECONDS_PER_HOUR = 3600
SECONDS_PER_DAY = 86_400
_LAST_HOUR = 36  # hours run past 24: 25:30 is half past one in the night after the date
_MAX_OFFSET_MINUTES = 14 * 60  # no time zone is further from UTC
_CENTURY_PIVOT = 80  # two-digit years from here on are 19xx, since meshcast's times start in 1980
# Japanese eras and their abbreviations, each with the year before its first.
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
# In order: all numbers, with or without an era; a month name after the day, before the day, or
# after the year; YYYYMMDD.
_DATE = (
    rf"(?:(?:{'|'.join(_ERAS)})\.?\s?)?(?:\d{{4}}|\d\d?|元)\s?[-/.年]\s?\d\d?\s?[-/.月]\s?(?:\d{{4}}|\d\d?)日?"
    rf"|\d\d?(?:st|nd|rd|th|\.)?[-/\s]?{_MONTH}\.?,?[-/\s]?{_YEAR}"
    rf"|{_MONTH}\.?[-/\s]?\d\d?(?:st|nd|rd|th)?,?[-/\s]{_YEAR}"
    rf"|\d{{4}}[-/\s]{_MONTH}[-/\s]\d\d?"
    r"|(?:19|20)\d{6}"
)
# A date with an optional weekday on either side. Group 1 is the date, and group 2 what follows.
_DATE_AND_TIME = re.compile(
    rf"(?:(?:{_WEEKDAY})\s*)?({_DATE})\.?\s?(?:{_WEEKDAY})?(?:\s*(?:at|um|à|-)\s|[t_,\s]*)(.*)"
)
# Abbreviations of time zones, with their hours from UTC.
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "jst": 9, "cet": 1, "cest": 2, "aest": 10, "aedt": 11}
_ZONE_HOURS |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_ZONE_HOURS |= {"kst": 9, "adt": -3, "akst": -9, "akdt": -8, "hst": -10}
_AM_PM = r"[ap]\.? ?m\.?|午前|午後"
# A time of day such as 18, 1830, 18:30:05.2, 18.30, 6 pm or 午後6時30分, with an optional zone.
_TIME_OF_DAY = re.compile(
    rf"(?P<before>{_AM_PM})?\s*(?P<hour>\d\d?)"
    r"(?:(?:[:時h]|\.(?=\d\d\b)|(?=\d\d(?:\d\d)?(?!\d)))台?(?:\s?(?P<minute>\d\d?)分?"
    r"(?:[:.]?(?P<second>\d\d?)(?P<fraction>[.,]\d+)?秒?)?)?)?"
    rf"\s*(?P<after>{_AM_PM})?\s*(?P<zone>{'|'.join(_ZONE_HOURS)}|(?:utc|gmt)[+-]\d\d?(?::?\d\d)?|[+-]\d\d(?::?\d\d)?)?",
    re.ASCII,
)
# The commonest form has a fast path, since a year of receipts holds up to 86,400 distinct ones.
_HH_MM_SS = re.compile(r"([012]?\d):([0-5]\d):([0-5]\d)")
_SPAN = re.compile(r"([^-~〜–t]+)(?:[-~〜–]|to)\s*(.*)")
# Korean and Chinese marks of dates and times, as the Japanese ones that the patterns above know.
_AS_JAPANESE = str.maketrans("년월일시분초时点點", "年月日時分秒時時時")
# Other languages' words, and what the patterns above know them as.
_TRANSLATIONS = {
    "jan": "januar|jänner|janvier|janv|enero|ene",
    "feb": "februar|février|févr|fév|febrero",
    "mar": "märz|mär|mrz|mars|marzo",
    "apr": "avril|avr|abril|abr",
    "may": "mai|mayo",
    "jun": "juni|juin|junio",
    "jul": "juli|juillet|juil|julio",
    "aug": "août|agosto|ago",
    "sep": "septembre|septiembre",
    "oct": "oktober|okt|octobre|octubre",
    "nov": "novembre|noviembre",
    "dec": "dezember|dez|décembre|déc|diciembre|dic",
    "午前": "오전|上午",
    "午後": "오후|下午",
    "": "uhr",
}
_KNOWN_AS = {word: known for known, words in _TRANSLATIONS.items() for word in words.split("|")}
_NAME_AFTER_OFFSET = re.compile(r"(?<=[+-]\d{4}) (?P<name>[a-z]{3,4})$")
_WORD = re.compile(r"[a-zà-ÿ]{3,}|오[전후]|[上下]午")


def normalise_text(text: str) -> str:
    """The text in lower case, with other languages' words as English or Japanese ones.

    Full-width forms and a spreadsheet's leading apostrophe are removed.

    >>> normalise_text("17 de Marzo de 2026"), normalise_text("오후 3시")
    ('17 mar 2026', '午後 3時')
    """
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_AS_JAPANESE)
    text = text.lower().lstrip("'")
    if not _WORD.search(text):
        return text
    text = _WORD.sub(lambda word: _KNOWN_AS.get(word[0], word[0]), text).replace(" de ", " ")
    text = _without_zone_name(text)
    # CST is also China's zone, but there it does not follow a 12-hour clock.
    return re.sub(r"(?<=[ap]m )cst$", "utc-6", text).strip()


def _without_zone_name(text: str) -> str:
    """Drops a zone's name after its offset. The end of a date can look like an offset too.

    >>> _without_zone_name("2024-11-13 18:30 +0800 sgt"), _without_zone_name("11-13-2024 noon")
    ('2024-11-13 18:30 +0800', '11-13-2024 noon')
    """
    match = _NAME_AFTER_OFFSET.search(text)
    if match is None:
        return text
    follows_the_date = split_date_and_time(text)[1] == match["name"]
    return text if follows_the_date and match["name"] not in _ZONE_HOURS else text[: match.start()]


def split_date_and_time(text: str) -> tuple[str, str]:
    """Split a text into its date and its time of day. Either may be empty.

    >>> split_date_and_time("sun, 13 apr 2025 6:30 pm"), split_date_and_time("18:30")
    (('13 apr 2025', '6:30 pm'), ('', '18:30'))
    """
    match = _DATE_AND_TIME.fullmatch(text)
    return (match[1], match[2]) if match else ("", text)


def parse_date(text: str, order: DateOrder) -> date | None:
    """The date, or None if there is no such date. `order` applies only to an ambiguous text.

    >>> parse_date("令和元年5月1日", "dmy"), parse_date("10/8/26", "mdy")
    (datetime.date(2019, 5, 1), datetime.date(2026, 10, 8))
    """
    parts = _year_month_day(text, order)
    if parts is None:
        return None
    year, month, day = parts
    if len(year) not in (2, 4):
        return None
    try:
        full_year = int(year)
        if len(year) == 2:
            full_year += 1900 if full_year >= _CENTURY_PIVOT else 2000
        return date(full_year, int(month), int(day))
    except ValueError:
        return None


def _year_month_day(text: str, order: DateOrder) -> tuple[str, str, str] | None:
    """The digits of each part of a date, not yet checked."""
    numbers = re.findall(r"\d+", text.replace("元", "1"))  # 元年 is the first year of an era
    if name := re.search(_MONTH, text):
        months = [n for n, month in enumerate(_MONTHS.split(), 1) if month.startswith(name[0])]
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        return (year, str(months[0]), day) if months else None
    if len(numbers) == 1:
        return text[:4], text[4:6], text[6:]
    if era := re.match("|".join(_ERAS), text):
        return str(_ERAS[era[0]] + int(numbers[0])), numbers[1], numbers[2]
    if len(numbers) != 3:
        return None
    first, second, third = numbers
    if len(first) == 4 or "年" in text or order == "ymd":
        return first, second, third
    return (third, second, first) if order == "dmy" else (third, first, second)


def likely_orders(texts: Sequence[str]) -> dict[DateOrder, list[date | None]]:
    """The date orders that fit a whole column best, each with the dates that it gives."""
    dates = {order: [parse_date(text, order) for text in texts] for order in DATE_ORDERS}
    if all("." in text for text in texts if text):
        del dates["mdy"]  # dates with dots are never written month first
    year_counts = {order: len({day.year for day in days if day}) for order, days in dates.items()}
    fewest_years = min((count for count in year_counts.values() if count), default=0)
    # The fewest invalid dates win. Among those, an order loses if it spreads the dates over more
    # years: 13/04/25, 14/04/25 and 15/04/25 are three days of one year, not one day of three.
    penalties = {
        order: (days.count(None), year_counts[order] > fewest_years + 1)
        for order, days in dates.items()
    }
    lowest = min(penalties.values())
    return {order: days for order, days in dates.items() if penalties[order] == lowest}


def span_start(text: str) -> str | None:
    """The start of a span of an hour at most, such as 11:00-12:00. None for any other text.

    >>> span_start("9-10"), span_start("11:00~"), span_start("11:00-14:00")
    ('9', '11:00', None)
    """
    if not (span := _SPAN.fullmatch(text)):
        return None
    start, end = span[1].strip(), span[2]
    if not end:
        return start
    if _is_utc_offset(start, end):
        return None
    candidates = [start]
    if am_pm := re.search(r"[ap]\.?m\.?$", end):  # in 6-7 pm it applies to both ends
        candidates = [start + am_pm[0], start + "am", start + "pm", start]
    for candidate in candidates:
        if (start_time := parse_time_of_day(candidate)) and (end_time := parse_time_of_day(end)):
            seconds = (end_time[0] - start_time[0]) % SECONDS_PER_DAY
            if 0 < seconds <= SECONDS_PER_HOUR:
                return candidate
    return None


def _is_utc_offset(before_dash: str, after_dash: str) -> bool:
    """The two ends of a span have the same form. 04:00:00-05:00 and 04:00 -0500 do not."""
    if before_dash.count(":") > max(1, after_dash.count(":")):
        return True
    return ":" in before_dash and re.fullmatch(r"\d{4}", after_dash) is not None


def parse_time_of_day(text: str) -> tuple[float, float | None] | None:
    """A time of day as seconds after midnight, with its offset from UTC in minutes if stated.

    None if the text is not a time of day.

    >>> parse_time_of_day("午後6時30分"), parse_time_of_day("25:30+09:00")
    ((66600.0, None), (91800.0, 540))
    """
    if match := _HH_MM_SS.fullmatch(text):
        return float(int(match[1]) * SECONDS_PER_HOUR + int(match[2]) * 60 + int(match[3])), None
    if not (match := _TIME_OF_DAY.fullmatch(text)):
        return None
    hour, minute, second = (int(match[name] or 0) for name in ("hour", "minute", "second"))
    am_pm = match["before"] or match["after"]
    if hour > (12 if am_pm else _LAST_HOUR) or minute > 59 or second > 60:
        return None
    if am_pm:
        hour %= 12
        if am_pm.startswith(("p", "午後")):
            hour += 12
    fraction = float("0." + match["fraction"][1:]) if match["fraction"] else 0.0
    seconds = hour * SECONDS_PER_HOUR + minute * 60 + second + fraction
    if not match["zone"]:
        return seconds, None
    offset = _offset_minutes(match["zone"])
    return None if abs(offset) > _MAX_OFFSET_MINUTES else (seconds, offset)


def _offset_minutes(zone: str) -> int:
    """Minutes from UTC of a zone such as jst, +09:00 or utc-5."""
    if zone in _ZONE_HOURS:
        return _ZONE_HOURS[zone] * 60
    sign, hours, minutes = re.findall(r"([+-])(\d\d?):?(\d\d)?$", zone)[0]
    offset = int(hours) * 60 + int(minutes or 0)
    return -offset if sign == "-" else offset
