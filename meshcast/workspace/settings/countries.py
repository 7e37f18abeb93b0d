"""Country codes: their standard form, and whose public holidays each one means."""

import holidays

# In these countries even the major holidays are set by each region, so the nationwide list lacks
# days such as Easter Monday or Thanksgiving. A code without a region means the most populous one.
_DEFAULT_REGIONS = {"GB": "ENG", "CA": "ON", "AU": "NSW", "CH": "ZH"}
_MAX_LISTED_REGIONS = 16  # a longer list would bury the sentence


def standard_code(code: str) -> str:
    """The code with its country in two capital letters. Raises `ValueError` if it is unknown.

    >>> standard_code("uk"), standard_code("JPN"), standard_code("aus-vic")
    ('GB', 'JP', 'AU-VIC')
    """
    country, _, region = code.partition("-")
    for candidate in (region, region.upper()):
        try:
            known = holidays.country_holidays(country.upper(), subdiv=candidate or None)
        except NotImplementedError:
            continue
        # A stock market's calendar, which the library also accepts, has no country.
        return f"{getattr(known, 'country', country.upper())}-{candidate}".rstrip("-")
    raise ValueError(f'no holidays are known for "{code}"; use a code like JP or AU-VIC')


def public_holidays(code: str, language: str) -> holidays.HolidayBase:
    """The holidays of a country such as "JP", or of a part of one such as "AU-VIC"."""
    country, _, region = standard_code(code).partition("-")
    subdivision = region or _DEFAULT_REGIONS.get(country)
    return holidays.country_holidays(country, subdiv=subdivision, language=language)


def region_advice(code: str) -> str | None:
    """What to tell a user whose standard code names no region, if the country has regions."""
    if "-" in code or not (regions := holidays.country_holidays(code).subdivisions):
        return None
    if code in _DEFAULT_REGIONS:
        applied = f"The public holidays are those of {code}-{_DEFAULT_REGIONS[code]}."
    else:
        applied = f"Only the nationwide holidays of {code} apply."
    choices = ", ".join(regions[:_MAX_LISTED_REGIONS])
    more = " and others" if len(regions) > _MAX_LISTED_REGIONS else ""
    return (
        f'{applied} For your own region\'s, set country = "{code}-REGION" in meshcast.toml. '
        f"The regions are {choices}{more}."
    )
