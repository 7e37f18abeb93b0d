"""The one label that pages, briefs and alerts give to a forecast hour."""

import numpy as np
import pandas as pd

from meshcast.arrays import Bools
from meshcast.models.hourly.rush import QUIET_THRESHOLD, RUSH_THRESHOLDS, is_busy
from meshcast.workspace.settings.alerts import AlertSettings


def is_silent(forecasts: pd.DataFrame) -> Bools:
    """(row,): whether the site's POS was overdue when the forecast was made."""
    # A few texts repeat over all the rows, so each is read once.
    codes, texts = pd.factorize(forecasts["missing"], use_na_sentinel=False)
    return np.array(["pos" in str(text).split(",") for text in texts], bool)[codes]


def with_states(forecasts: pd.DataFrame, alerts: AlertSettings) -> pd.DataFrame:
    """Add each hour's `state`, one of `State`. "busy" is at the site's own sensitivity."""
    own_thresholds = {
        site: RUSH_THRESHOLDS[own.sensitivity]
        for site, own in alerts.sites.items()
        if own.sensitivity
    }
    thresholds = np.full(len(forecasts), RUSH_THRESHOLDS[alerts.sensitivity], np.float32)
    if own_thresholds:
        own = forecasts["site"].map(own_thresholds).to_numpy(np.float32, na_value=np.nan)
        thresholds = np.where(np.isnan(own), thresholds, own)
    forecast, usual, rush, quiet = (
        forecasts[name].to_numpy(np.float32)
        for name in ("forecast", "usual", "rush_probability", "quiet_probability")
    )
    four_week_mean = forecasts.get("rush_mean", forecasts["usual"]).to_numpy(np.float32)
    conditions = {  # the first that holds decides
        "closed": forecasts["closed"].to_numpy(bool),
        "silent": is_silent(forecasts),
        "busy": is_busy(rush, forecast, four_week_mean, thresholds),
        "quiet": (quiet >= QUIET_THRESHOLD) & (forecast < usual),
    }
    first = np.select(list(conditions.values()), range(len(conditions)), len(conditions))
    return forecasts.assign(state=pd.array([*conditions, "normal"], "str").take(first))
