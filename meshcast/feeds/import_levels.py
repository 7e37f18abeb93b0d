"""Notices imported POS whose level is far from its site's history, as with cents read as euros."""

import pandas as pd

from meshcast.clock import DAY
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.history.daily import business_days, day_totals
from meshcast.workspace.history.hourly import hourly_totals
from meshcast.workspace.schema import MEASURES, POS

_FAR = 8  # times; beyond a festival or a season, and short of one slipped decimal place
_COMPARED = 28 * DAY  # of history on either side of the import's start: every weekday four times
_FEWEST_STORED = 3  # hours or days, below which a site has no usual level
# An import of fewer hours or days may be all quiet or all busy ones, so it must also be this many
# times outside the range of the stored ones.
_FEW_IMPORTED = 24
_OUTSIDE = 2
_MOST_NOTES = 5


def level_notes(workspace: WorkspaceDir, rows: pd.DataFrame) -> list[str]:
    """A warning for each site whose median hour, or else day, is far from the stored one."""
    extent = workspace.history.extent(POS)
    if extent is None or rows.empty:
        return []
    start = min(max(rows["time"].min(), extent.first), extent.last)
    stored = workspace.history.read(POS, start - _COMPARED, start + _COMPARED)
    if absent := set(rows["site"].unique()) - set(stored["site"].unique()):
        latest = workspace.history.read(POS, extent.last - _COMPARED)
        stored = pd.concat([stored, latest[latest["site"].isin(absent)]], ignore_index=True)
    # A delivery service may well sell a small share of what the till does.
    stored = stored[stored["sales_channel"].isna() & stored["site"].isin(rows["site"].unique())]
    rows = rows[rows["sales_channel"].isna() & rows["site"].isin(stored["site"].unique())]
    if rows.empty:
        return []
    has_days = any((table["grain"] == "day").any() for table in (rows, stored))
    unit = "day" if has_days else "hour"
    new, old = (_totals(workspace, table, unit) for table in (rows, stored))
    notes: dict[str, str] = {}
    for measure in MEASURES:
        for site, imported, usual in _far_off(_levels(new, measure), _levels(old, measure)):
            ratio = (
                f"{imported / usual:,.0f} times"
                if imported > usual
                else f"1/{usual / imported:,.0f} of"
            )
            notes.setdefault(
                site,
                f"{site}: {measure} in a typical {unit} are {imported:,.10g} here, {ratio} the "
                f"{usual:,.10g} in its history. Check the site, the column and its unit. "
                "`meshcast undo` takes an import back.",
            )
    more = len(notes) - _MOST_NOTES
    rest = [f"Sites that are as far from their history: {more:,} more."] if more > 0 else []
    return [*list(notes.values())[:_MOST_NOTES], *rest]


def _totals(workspace: WorkspaceDir, rows: pd.DataFrame, unit: str) -> pd.DataFrame:
    if unit == "hour":
        return hourly_totals(rows, workspace.clock)
    days = business_days(rows, workspace.clock, workspace.settings.day_start_hour)
    return day_totals(rows.assign(date=days))


def _levels(totals: pd.DataFrame, measure: str) -> pd.DataFrame:
    """By site: the `median`, `min`, `max` and `count` of the amounts above zero."""
    selling = totals[totals[measure] > 0]
    return selling.groupby("site")[measure].agg(["median", "min", "max", "count"])


def _far_off(new: pd.DataFrame, old: pd.DataFrame) -> list[tuple[str, float, float]]:
    """Each such site, with its imported and its stored median."""
    new, old = new.align(old[old["count"] >= _FEWEST_STORED], join="inner", axis=0)
    level = new["median"]
    is_far = ~(level / old["median"]).between(1 / _FAR, _FAR)
    is_outside = ~level.between(old["min"] / _OUTSIDE, old["max"] * _OUTSIDE)
    far = is_far & (is_outside | (new["count"] >= _FEW_IMPORTED))
    return list(zip(level.index[far], level[far], old["median"][far], strict=True))
