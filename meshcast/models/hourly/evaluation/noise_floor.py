"""The noise floor: the error of a forecast that knew each hour's true rate of customers.

If customers come independently, an hour's variance is the sum of the squares of its receipts, and
the mean absolute error of a normal variable is sqrt(2 / π) standard deviations. The estimate is
somewhat too high where seats or a queue limit sales.
"""

import math

import numpy as np
import pandas as pd

from meshcast.arrays import Floats
from meshcast.clock import HOUR
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import POS

_MOST_HOURS_READ = 31 * 24
# Whole amounts may as well be yen. Counts are told from money by having each of these values.
_SMALL_COUNTS = (1, 2, 3)
_MIN_RECEIPT_SHARE = 0.9  # of the sales must be in receipts for those to tell the variance


def noise_floor(workspace: WorkspaceDir, target: str, rows: pd.DataFrame) -> float | None:
    """The floor as a share of the sales in `rows`, which have `time, site, actual`.

    It is None for money without receipts, since the number of customers is then unknown.
    """
    actual = rows["actual"].clip(lower=0).to_numpy()
    if not actual.sum() > 0:
        return None
    squares = _squared_receipts(workspace, target, rows)
    has_receipts = squares > 0
    if actual[has_receipts].sum() >= _MIN_RECEIPT_SHARE * actual.sum():
        return _floor(squares[has_receipts], actual[has_receipts])
    whole_numbers = (actual % 1 == 0).all()
    if whole_numbers and (target != "sales" or np.isin(_SMALL_COUNTS, actual).all()):
        return _floor(actual, actual)
    return None


def _floor(variance: Floats, actual: Floats) -> float:
    return float(np.sqrt(2 / math.pi * variance).sum() / actual.sum())


def _squared_receipts(workspace: WorkspaceDir, target: str, rows: pd.DataFrame) -> Floats:
    """The sum of the squares of each row's receipts, (row,). It is 0 without any."""
    clock = workspace.clock
    keys = pd.MultiIndex.from_arrays([clock.minutes(rows["time"]) // 60, rows["site"]])
    chunk = workspace.history.hours_at_once(POS, _MOST_HOURS_READ) * HOUR
    times = rows["time"].dt.tz_convert("UTC")
    squares = np.zeros(len(rows))
    for start in pd.date_range(times.min(), times.max(), freq=chunk):
        lines = workspace.history.read(POS, start, start + chunk)
        lines = lines[lines["grain"] == "receipt"]
        if len(lines):
            by_receipt = lines.groupby(["time", "site", "receipt"], dropna=False, as_index=False)
            receipts = by_receipt[[target]].sum()
            hours = clock.minutes(receipts["time"]) // 60
            by_hour = (receipts[target] ** 2).groupby([hours, receipts["site"]]).sum()
            squares += by_hour.reindex(keys, fill_value=0).to_numpy()
    return squares
