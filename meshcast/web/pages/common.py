"""Names, numbers and dates, as several pages show them."""

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from meshcast.i18n import Locale
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import SITES

Row = Mapping[Hashable, Any]  # one row of a table, by column name


def site_names(workspace: WorkspaceDir) -> dict[str, str]:
    """Names by site id. Sites that have no name are left out."""
    sites = workspace.history.read(SITES).dropna(subset="name")
    return dict(zip(sites["site"], sites["name"], strict=True))


def quantity(value: float, locale: Locale) -> str:
    """A number of units, with one decimal if it is below 100."""
    return locale.number(value, 0 if abs(value) >= 100 else 1)


def exact(value: float) -> str:
    """A term of a worked sum, with enough digits for a reader to check the result.

    >>> exact(1200.0), exact(0.3), exact(17.33333)
    ('1,200', '0.3', '17.33')
    """
    decimals = 3 if abs(value) < 10 else 2
    return f"{value:,.{decimals}f}".rstrip("0").rstrip(".")


def long_date(day: int, locale: Locale) -> str:
    """The date with its month and year in full. `day` counts from 1970-01-01."""
    date = pd.Timestamp(day, unit="D")
    return locale("{0.day} {1}", "{1}{0.day}日", date, locale.month(date))
