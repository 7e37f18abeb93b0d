"""A site's stated opening hours."""

import re
import unicodedata

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, ceil_div

_WEEKDAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_WEEKDAY_KANJI = "月火水木金土日"


def clock_minutes(text: str) -> int:
    """Minutes after midnight. Hours past 24 reach into the next day.

    >>> clock_minutes("25:30")
    1530
    """
    match = re.fullmatch(
        r"(\d{1,2})(?::([0-5]\d)(?::00)?)?\s*([ap]m)?", unicodedata.normalize("NFKC", text).lower()
    )
    if not match or int(match[1]) > (12 if match[3] else 36):
        raise ValueError("is not a time of day like 11:00 or 25:30")
    hour = int(match[1])
    if match[3]:
        hour = hour % 12 + (12 if match[3] == "pm" else 0)
    return hour * 60 + int(match[2] or 0)


def weekdays(text: str) -> set[int]:
    """Weekday numbers, Monday being 0.

    >>> sorted(weekdays("Mon, 水曜日"))
    [0, 2]
    """
    found = set()
    for word in re.findall(r"[^\s,;/、・]+", text.lower()):
        english = [n for n, name in enumerate(_WEEKDAY_NAMES) if name.startswith(word)]
        if len(word) >= 3 and english:
            found.add(english[0])
        elif re.fullmatch(f"[{_WEEKDAY_KANJI}](曜日?)?", word):
            found.add(_WEEKDAY_KANJI.index(word[0]))
        else:
            raise ValueError("is not a list of weekdays like Mon, Tue")
    return found


def closed_hours(sites: pd.DataFrame) -> Bools:
    """Whether a site's stated hours have it closed for a whole hour.

    Shaped (168 hours of the week from Monday 00:00, site). A site that states none is never closed.
    """
    closed = np.zeros((168, len(sites)), bool)
    stated = sites[["opens", "closes", "closed_days"]].fillna("").to_numpy().tolist()
    for site, (opens, closes, closed_days) in enumerate(stated):
        if not (opens or closes or closed_days):
            continue
        start, end = clock_minutes(opens or "0"), clock_minutes(closes or "24")
        if end <= start:  # it closes after midnight
            end += 1440
        hours = np.arange(start // 60, ceil_div(end, 60))
        closed[:, site] = True
        for day in set(range(7)) - weekdays(closed_days):
            closed[(day * 24 + hours) % 168, site] = False
    return closed
