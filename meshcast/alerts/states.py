"""The one label that pages, briefs and alerts give to a forecast hour."""

import pandas as pd

from meshcast.arrays import Bools


def is_silent(forecasts: pd.DataFrame) -> Bools:
    """(row,): whether the site's POS was overdue when the forecast was made."""
    silent: Bools = forecasts["missing"].astype("str").str.contains(r"\bpos\b").to_numpy(bool)
    return silent
