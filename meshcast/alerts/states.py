"""The one label that pages, briefs and alerts give to a forecast hour."""

import numpy as np
import pandas as pd

from meshcast.arrays import Bools
from meshcast.models.hourly.rush import QUIET_THRESHOLD, RUSH_THRESHOLDS, is_busy
from meshcast.workspace.settings.alerts import AlertSettings


def is_silent(forecasts: pd.DataFrame) -> Bools:
    """(row,): whether the site's POS was overdue when the forecast was made."""
    silent: Bools = forecasts["missing"].astype("str").str.contains(r"\bpos\b").to_numpy(bool)
    return silent


def with_states(forecasts: pd.DataFrame, alerts: AlertSettings) -> pd.DataFrame:
    """Add each hour's `state`, one of `State`. "busy" is at the site's own sensitivity."""
    own_thresholds = {
        site: RUSH_THRESHOLDS[own.sensitivity]
        for site, own in alerts.sites.items()
        if own.sensitivity
    }
    thresholds = forecasts["site"].map(own_thresholds).fillna(RUSH_THRESHOLDS[alerts.sensitivity])
    columns = ["forecast", "usual", "rush_probability", "quiet_probability"]
    forecast, usual, rush, quiet = forecasts[columns].to_numpy(np.float32).T
    four_week_mean = forecasts.get("rush_mean", forecasts["usual"]).to_numpy(np.float32)
    conditions = {  # the first that holds decides
        "closed": forecasts["closed"].to_numpy(bool),
        "silent": is_silent(forecasts),
        "busy": is_busy(rush, forecast, four_week_mean, thresholds.to_numpy(np.float32)),
        "quiet": (quiet >= QUIET_THRESHOLD) & (forecast < usual),
    }
    return forecasts.assign(state=np.select(list(conditions.values()), list(conditions), "normal"))
