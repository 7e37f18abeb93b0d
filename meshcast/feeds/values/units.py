"""The units that files state, and how each converts to the canonical one."""

import re
import unicodedata

_IDENTITY = (1.0, 0.0)
# For each field, the spellings of a unit (separated by bars) and its factor and offset:
# canonical value = stated value * factor + offset.
_WEATHER_UNITS: dict[str, dict[str, tuple[float, float]]] = {
    "temperature": {
        "c|°c|degc|celsius|degreec|degreesc|degreecelsius|degreescelsius|度": _IDENTITY,
        "k|kelvin|degk": (1, -273.15),
        "f|°f|degf|fahrenheit": (5 / 9, -160 / 9),
    },
    "humidity": {"%|percent|pct|%rh": _IDENTITY, "1|0-1|fraction": (100, 0)},
    "cloud": {
        "%|percent|pct": _IDENTITY,
        "1|0-1|fraction": (100, 0),
        "10分比|10분위|tenths": (10, 0),
        "okta|oktas": (12.5, 0),
    },
    "precipitation": {
        "mm|mm/h|mm/hr|mm/hour|mmh-1|mmhr-1|kgm-2|kg/m2": _IDENTITY,
        "cm": (10, 0),
        "m": (1000, 0),
        "in|inch|inches|in/h": (25.4, 0),
        "kgm-2s-1|kg/m2/s|mm/s|mms-1": (3600, 0),
    },
    "wind": {
        "m/s|ms-1|ms|mps|m/sec": _IDENTITY,
        "km/h|kmh|kph|kmh-1": (1 / 3.6, 0),
        "mph|mp/h|mi/h": (0.44704, 0),
        "kn|kt|kts|knot|knots": (1852 / 3600, 0),
    },
}
# The same for amounts of money and counts.
_MULTIPLES = {
    "千円|千人|thousand|thousands|000s|'000": (1e3, 0.0),
    "万円|万人": (1e4, 0.0),
    "百万円|million|millions": (1e6, 0.0),
    "cents|pence": (0.01, 0.0),
}
# Patterns for what may stand next to a number without changing it. Japanese encodings show the
# backslash as a yen sign.
CURRENCIES = (
    r"[¥$€£₩₹₱฿\\円元원]"
    r"|(?<![a-z])(?:jpy|yen|usd|eur|gbp|aud|cad|nzd|chf|krw?|cny|rmb|twd|mxn"
    r"|dkk|sek|nok|pln|czk|inr|sgd|hkd|myr|thb|brl"
    r"|(?:us|a|au|ca|nz|nt|hk|mx)\$)(?![a-z])"
)
COUNTERS = r"(?:[個点人名件組席台杯本份개명건]|pcs|units?|people|persons|guests|seats)$"
# Units of positions and times, which are recognised in headers and never converted.
_OTHER_UNITS = r"°[ne]?|deg|degrees?(?:north|east)?|utc|jst|lst|(?:yy|dd|hh)[-/:ymdhs]+|count"


def unit_conversion(field: str, unit: str) -> tuple[float, float] | None:
    """The factor and offset from `unit` to the canonical unit of `field`.

    An unknown unit gives None for a weather field, and is ignored for any other.

    >>> stated = ("wind", "m s**-1"), ("sales", "千円"), ("wind", "Bft")
    >>> tuple(unit_conversion(field, unit) for field, unit in stated)
    ((1.0, 0.0), (1000.0, 0.0), None)
    """
    key = _unit_key(unit)
    for spellings, factor_and_offset in _WEATHER_UNITS.get(field, _MULTIPLES).items():
        if key in spellings.split("|"):
            return factor_and_offset
    return None if key and field in _WEATHER_UNITS else _IDENTITY


def is_unit(text: str) -> bool:
    """Whether a text, such as the brackets of a header, names a unit or a currency."""
    key = _unit_key(text)
    if key == "1":  # the unit of a fraction in NetCDF, but anywhere else just a number
        return False
    tables = (*_WEATHER_UNITS.values(), _MULTIPLES)
    if any(key in spellings.split("|") for table in tables for spellings in table):
        return True
    return bool(re.fullmatch(f"{CURRENCIES}|{COUNTERS}|{_OTHER_UNITS}", key))


def _unit_key(unit: str) -> str:
    """The spelling that the tables above use: lower case, without spaces or exponent marks."""
    normalised = unicodedata.normalize("NFKC", unit.replace("º", "°")).casefold()
    return re.sub(r"[\s_*^()]|^単位:", "", normalised)
