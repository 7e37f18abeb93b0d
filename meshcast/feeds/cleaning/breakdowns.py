"""Separates population totals from their breakdowns by age, sex or place of residence.

Every breakdown counts the same people as the total, so the rows must not be added up. Providers
suppress small groups, so the sum of a breakdown is too low. It is used only if there is no total.
"""

import numpy as np
import pandas as pd

from meshcast.feeds.cleaning.parsed import Parsed
from meshcast.feeds.values.texts import rows_matching
from meshcast.workspace.history.merging import concatenate, key_groups
from meshcast.workspace.schema import POPULATION

_ATTRIBUTES = ("age", "gender", "residence")
# The values that mean "everyone": -1 however a spreadsheet formats it, a word for all, or a blank.
_EVERYONE = r"-1(?:[.,]0+)?|\(1\)|[−▲]1|1-|all|total|both|[合総]?計|総数|全体|全て|すべて|男女計?|"
_MUNICIPALITY = r"\d{4,}(?:\.0)?"  # a code of residence; that of a prefecture has two digits
_BREAKDOWN_ROWS = "rows by age, sex or home, which count the same people again"


def set_breakdowns_aside(parsed: Parsed) -> None:
    """Keep the totals in `rows`, and put each reading's largest breakdown in `fallback_totals`."""
    table = parsed.source.table
    columns = {name: table[parsed.headers[name]] for name in _ATTRIBUTES if name in parsed.headers}
    splits = [~rows_matching(column, _EVERYONE) for column in columns.values()]
    if not any(split.any() for split in splits):
        return
    if "residence" in columns:  # by prefecture and by municipality are two separate breakdowns
        splits.append(rows_matching(columns["residence"], _MUNICIPALITY))
    # A bit for each way in which a row is split, so the rows of one breakdown share a number.
    breakdown = sum(2**bit * parsed.align(split).astype(int) for bit, split in enumerate(splits))
    is_part = parsed.align(np.any(splits, axis=0))
    parts = parsed.rows.assign(breakdown=breakdown, **columns)[is_part]
    keys = pd.Series(key_groups(parts, ["time", "cell", *columns]), parts.index)
    parts = parts[~keys.duplicated()]
    sums = parts.groupby(["time", "cell", "breakdown"], observed=True)["population"].sum()
    largest = sums.groupby(["time", "cell"], observed=True).max().reset_index()
    parsed.fallback_totals = POPULATION.conform(largest)
    parsed.drop(is_part, _BREAKDOWN_ROWS)


def lacking_a_total(fallback_totals: pd.DataFrame, totals: pd.DataFrame) -> pd.DataFrame:
    """The largest fallback total for each time and cell that is not in `totals`."""
    totals = totals[totals["time"].isin(fallback_totals["time"].unique())]
    largest_first = fallback_totals.sort_values("population", ascending=False)
    both = concatenate(POPULATION, [totals, largest_first])
    is_first = ~pd.Series(key_groups(both, POPULATION.key)).duplicated()
    is_fallback = both.index >= len(totals)
    return both[is_first & is_fallback]
