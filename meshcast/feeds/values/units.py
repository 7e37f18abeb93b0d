"""The units that files state, and how each converts to the canonical one."""

import re
import unicodedata

_SAME = (1.0, 0.0)
_FACTORS: dict[str, dict[str, tuple[float, float]]] = {  # canonical = stated * first + second
    "temperature": {
        "c|°c|degc|celsius|degreec|degreesc|degreecelsius|degreescelsius|度": _SAME,
        "k|kelvin|degk": (1, -273.15),
        "f|°f|degf|fahrenheit": (5 / 9, -160 / 9),
    },
    "humidity": {"%|percent|pct|%rh": _SAME, "1|0-1|fraction": (100, 0)},
    "cloud": {
        "%|percent|pct": _SAME,
        "1|0-1|fraction": (100, 0),
        "10分比|tenths": (10, 0),
        "okta|oktas": (12.5, 0),
    },
    "precipitation": {
        "mm|mm/h|mm/hr|mm/hour|mmh-1|mmhr-1|kgm-2|kg/m2": _SAME,
        "cm": (10, 0),
        "m": (1000, 0),
        "in|inch|inches|in/h": (25.4, 0),
        "kgm-2s-1|kg/m2/s|mm/s|mms-1": (3600, 0),
    },
    "wind": {
        "m/s|ms-1|ms|mps|m/sec": _SAME,
        "km/h|kmh|kph|kmh-1": (1 / 3.6, 0),
        "mph|mp/h|mi/h": (0.44704, 0),
        "kn|kt|kts|knot|knots": (1852 / 3600, 0),
    },
}
_MULTIPLES = {
    "千円|千人|thousand|thousands|000s|'000": (1e3, 0.0),
    "万円|万人": (1e4, 0.0),
    "百万円|million|millions": (1e6, 0.0),
    "cents|pence": (0.01, 0.0),
}
CURRENCIES = (
    r"[¥$€£₩\\円元]"
    r"|(?<![a-z])(?:jpy|yen|usd|eur|gbp|aud|cad|nzd|chf|kr|(?:us|a|au|ca|nz)\$)(?![a-z])"
)
COUNTERS = r"(?:[個点人名件組席台杯本]|pcs|units?|people|persons|guests|seats)$"
_OTHER_UNITS = r"°[ne]?|deg|degrees?(?:north|east)?|utc|jst|(?:yy|dd|hh)[-/:ymdhs]+|count"


def conversion(field: str, unit: str) -> tuple[float, float] | None:
    """A factor and an offset. Only weather can be in a unit that is not understood.

    >>> conversion("wind", "m s**-1"), conversion("sales", "千円"), conversion("wind", "Bft")
    ((1.0, 0.0), (1000.0, 0.0), None)
    """
    key = _key(unit)
    for units, factors in _FACTORS.get(field, _MULTIPLES).items():
        if key in units.split("|"):
            return factors
    return None if key and field in _FACTORS else _SAME


def is_unit(text: str) -> bool:
    key = _key(text)
    tables = (*_FACTORS.values(), _MULTIPLES)
    listed = any(key in units.split("|") for table in tables for units in table)
    return (listed and key != "1") or bool(
        re.fullmatch(f"{CURRENCIES}|{COUNTERS}|{_OTHER_UNITS}", key)
    )


def _key(unit: str) -> str:
    plain = unicodedata.normalize("NFKC", unit.replace("º", "°")).casefold()
    return re.sub(r"[\s_*^()]|^単位:", "", plain)
