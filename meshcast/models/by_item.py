"""Runs `monthly` and `assortment` on a workspace, and returns their tables."""

import re
import unicodedata
from datetime import date

import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.feeds.export.writers import without_categoricals
from meshcast.models.assortment.filtering import method_named
from meshcast.models.assortment.suggestions import Assortment
from meshcast.models.item_sales import first_day, item_sales
from meshcast.models.monthly.calendar_file import stored_events
from meshcast.models.monthly.forecast import forecast
from meshcast.workspace.directory import WorkspaceDir

_MONTH = re.compile(r"((?:19|20)\d\d)[-/年](0?[1-9]|1[0-2])(?:月|[-/]0?1)?")


def monthly(workspace: WorkspaceDir, at: str | date | None = None) -> pd.DataFrame:
    """The forecast for a month from the sales before it; by default the month after the last."""
    month = parse_month(at, "at")
    sales = item_sales(workspace, None if month is None else first_day(month))
    weights = workspace.settings.items.monthly_weights
    return without_categoricals(forecast(sales, month, stored_events(workspace), weights).table)


def assortment(workspace: WorkspaceDir, per: str = "day", recipe: str = "scaled") -> pd.DataFrame:
    """What each site could sell of the items that it has never sold."""
    result = Assortment(item_sales(workspace), workspace.settings.items, per, method_named(recipe))
    return without_categoricals(pd.concat(result.tables(), ignore_index=True))


def parse_month(value: str | date | None, name: str) -> int | None:
    """A month counted from January 1970. `name` is the argument's name, for the error.

    >>> parse_month("1971-02", "at"), parse_month(date(1971, 2, 14), "at")
    (13, 13)
    """
    if value is None:
        return None
    text = f"{value:%Y-%m}" if isinstance(value, date) else str(value).strip()
    if match := _MONTH.fullmatch(unicodedata.normalize("NFKC", text)):
        return (int(match[1]) - 1970) * 12 + int(match[2]) - 1
    raise MeshcastError(f'{name}: "{value}" is not a month like 2026-04.')
