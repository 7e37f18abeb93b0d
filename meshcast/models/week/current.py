"""A week as people see it: with next-hour forecasts and the manager's adjustments laid over it."""

import pandas as pd

from meshcast.models.week.week import Week
from meshcast.workspace.adjustments import apply_adjustments
from meshcast.workspace.directory import WorkspaceDir

_KEYS = ["time", "site"]
_OUTPUT = ["time", "site", "forecast", "lower", "upper", "usual", "closed", "staff"]
_TAKEN_OVER = ("forecast", "lower", "upper", "closed")


def current_rows(
    workspace: WorkspaceDir, week: Week, next_hours: pd.DataFrame | None = None
) -> pd.DataFrame:
    """The week's rows with `model_forecast`, `adjusted` and `note`.

    `next_hours` has `time, site, forecast, lower, upper, closed`, and replaces the hours it has.
    """
    rows = week.rows
    if next_hours is not None and len(next_hours):
        nearer = next_hours.dropna(subset="forecast").drop_duplicates(_KEYS, keep="last")
        nearer = nearer.astype({"time": rows["time"].dtype, "site": "str"})
        found = rows[_KEYS].merge(nearer, "left", _KEYS).set_index(rows.index)
        is_near = found["forecast"].notna()
        rows = rows.assign(
            **{
                name: found[name].where(is_near, rows[name]).astype(rows[name].dtype)
                for name in _TAKEN_OVER
            }
        )
    return apply_adjustments(workspace, rows)


def output_columns(rows: pd.DataFrame) -> pd.DataFrame:
    """The columns that users get of `current_rows` with `staff`, rounded.

    `model_forecast` and `note` follow the others if any hour has an adjustment.
    """
    has_adjustments = (rows["adjusted"] | rows["note"].ne("")).any()
    table = rows[[*_OUTPUT, "model_forecast", "note"] if has_adjustments else _OUTPUT]
    return table.round(dict.fromkeys(table.select_dtypes("float"), 4))
