"""The countries, regions and time zones that the forms offer."""

from zoneinfo import available_timezones

import babel
import holidays
from babel.core import get_global

from meshcast.i18n import Language


def countries(language: Language) -> list[tuple[str, str]]:
    """The code and name of each country whose holidays are known, sorted by name."""
    names = babel.Locale(language).territories
    codes = holidays.list_supported_countries(include_aliases=False)
    return sorted(((code, names[code]) for code in codes if code in names), key=lambda c: c[1])


def regions() -> dict[str, list[str]]:
    """By country: the codes of the states or regions that have holidays of their own."""
    found = holidays.list_supported_countries(include_aliases=False)
    return {country: list(codes) for country, codes in found.items() if codes}


def time_zones() -> dict[str, str]:
    """Each zone's country, or "" for one like UTC. Old names are in, as browsers report some."""
    territories = get_global("zone_territories")
    aliases = get_global("zone_aliases")
    names = sorted(name for name in available_timezones() if "/" in name or name == "UTC")
    return {
        name: territories.get(name) or territories.get(aliases.get(name, ""), "") for name in names
    }
