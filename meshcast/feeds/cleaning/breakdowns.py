"""Population by age, sex or home: the same people as in the total, and as in each other."""

import numpy as np
import pandas as pd

from meshcast.feeds.cleaning.parsed import Parsed
from meshcast.feeds.values.texts import rows_matching
from meshcast.workspace.history.merging import concatenate, key_groups
from meshcast.workspace.schema import POPULATION

_ATTRIBUTES = ("age", "gender", "residence")
_NOT_SPLIT = r"-1(?:[.,]0+)?|\(1\)|[−▲]1|1-|all|total|both|[合総]?計|総数|全体|全て|すべて|男女計?|"
_MUNICIPALITY = r"\d{4,}(?:\.0)?"  # a prefecture has two digits
BREAKDOWN_ROWS = "rows by age, sex or home, which count the same people again"


def set_breakdowns_aside(parsed: Parsed) -> None:
    """Leaves the totals in `rows`. The fullest breakdown of each cell becomes its stand-in."""
    table = parsed.source.table
    columns = {name: table[parsed.headers[name]] for name in _ATTRIBUTES if name in parsed.headers}
    splits = [~rows_matching(column, _NOT_SPLIT) for column in columns.values()]
    if not any(split.any() for split in splits):
        return
    if "residence" in columns:
        splits.append(rows_matching(columns["residence"], _MUNICIPALITY))
    variant = sum(2**n * parsed.kept(split).astype(int) for n, split in enumerate(splits))
    split = parsed.kept(np.any(splits, axis=0))
    parts = parsed.rows.assign(variant=variant, **columns)[split]
    parts = parts[
        ~pd.Series(key_groups(parts, ["time", "cell", *columns]), parts.index).duplicated()
    ]
    sums = parts.groupby(["time", "cell", "variant"], observed=True)["population"].sum()
    fullest = sums.groupby(["time", "cell"], observed=True).max().reset_index()
    parsed.fallback_totals = POPULATION.conform(fullest)
    parsed.drop(split, BREAKDOWN_ROWS)


def lacking_a_total(fallback_totals: pd.DataFrame, totals: pd.DataFrame) -> pd.DataFrame:
    """One stand-in for each time and cell without a total: the largest, as all fall short."""
    totals = totals[totals["time"].isin(fallback_totals["time"].unique())]
    both = concatenate(
        POPULATION, [totals, fallback_totals.sort_values("population", ascending=False)]
    )
    first = ~pd.Series(key_groups(both, POPULATION.key)).duplicated()
    return both[first & (both.index >= len(totals))]
