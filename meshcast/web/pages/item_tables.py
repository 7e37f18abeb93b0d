"""What the monthly and the assortment page share."""

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from meshcast.i18n import Locale
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import SITES

Row = Mapping[Hashable, Any]


def site_names(workspace: WorkspaceDir) -> dict[str, str]:
    """Of the sites that have one."""
    sites = workspace.history.read(SITES).dropna(subset="name")
    return dict(zip(sites["site"], sites["name"], strict=True))


def quantity(value: float, t: Locale) -> str:
    return t.number(value, 0 if abs(value) >= 100 else 1)


def exact(value: float) -> str:
    """A term of some arithmetic, with enough digits for it to come out.

    >>> exact(1200.0), exact(0.3), exact(17.33333)
    ('1,200', '0.3', '17.33')
    """
    return f"{value:,.{3 if abs(value) < 10 else 2}f}".rstrip("0").rstrip(".")


def long_date(day: int, t: Locale) -> str:
    date = pd.Timestamp(day, unit="D")
    return t("{0.day} {1}", "{1}{0.day}日", date, t.month(date))
