"""A model on a panel: the one path from moments to forecasts, for backtest and engine alike."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from meshcast.arrays import Bools, Floats
from meshcast.features.baseline import baseline_features
from meshcast.features.core import nanstats
from meshcast.features.core.arrival import hours_of
from meshcast.features.core.feature_table import FeatureTable
from meshcast.features.core.requests import FEEDS, ForecastRequests
from meshcast.features.panel.panel import LIVE_SPAN_HOURS
from meshcast.geo.neighbourhood import Neighbourhoods
from meshcast.models.hourly.calibration import IntervalCalibrator
from meshcast.models.hourly.model import HourlyModel
from meshcast.models.hourly.recipes.base import Estimates
from meshcast.workspace.results import CAUSES, REASONS
from meshcast.workspace.settings import Settings

COLUMNS = ("time", "site", "forecast", "lower", "upper", "surge_probability", "usual")
DETAILS = ("degraded", "missing", "closed", "basis", *REASONS)
DEGRADED_WIDENING = 1.1  # on top of what the model has learnt of outages
NEW_SITE_WIDENING = 2.0
_NORMAL_80 = 1.2816
_MISSING_NAMES = pd.array(
    [",".join(f for bit, f in enumerate(FEEDS) if code >> bit & 1) for code in range(8)], "str"
)
_BASES = pd.array(["model", "usual", "similar"], "str")


class Forecaster:
    def __init__(
        self,
        model: HourlyModel,
        settings: Settings,
        places: Neighbourhoods,
        span_hours: int = LIVE_SPAN_HOURS,
        own_sites: Bools | None = None,
    ) -> None:
        """With `own_sites`, the others are only looked at, as neighbours."""
        self._own = np.ones(len(places.sites), bool) if own_sites is None else own_sites
        self.panel = model.recipe.panel(settings, places, span_hours)
        self.record = IntervalCalibrator(self.panel, span_hours)
        self._take_up(model)

    def can_adopt(self, model: HourlyModel) -> bool:
        return (model.recipe, model.target) == (self.model.recipe, self.model.target)

    def adopt(self, model: HourlyModel) -> None:
        """Carry on with another model that reads the same panel."""
        if model is not self.model:
            self._take_up(model)

    def add(self, feed: str, readings: pd.DataFrame) -> None:
        self.panel.add(feed, readings)
        if feed == "pos" and len(readings):
            self.record.sales_changed(int(hours_of(feed, readings["time"], self.panel.clock).min()))

    def forecast(self, requests: ForecastRequests, noted: Bools | None = None) -> pd.DataFrame:
        """A row per moment and site, but for sites of which nothing at all can be said.

        The moments go into the track record; with `noted`, only those.
        """
        ensemble, sites = self.model.ensemble, self.panel.places.sites.index
        features = baseline_features if ensemble is None else ensemble.features
        rows = FeatureTable.of(features(self.panel, requests), requests, sites)
        possible = ~np.isnan(rows["usual"]) & self._own[rows.site]
        shape = len(requests), len(sites)
        rows = rows.where(possible)
        estimates = ensemble.estimate(rows) if ensemble and len(rows) else _usual_level(rows)

        def grid(values: Floats) -> Floats:
            full = np.full(len(possible), nanstats.MISSING)
            full[possible] = np.where(is_open, values, nanstats.MISSING)
            return full.reshape(shape)

        is_open = rows["closed"] == 0
        missing = sum(
            (self._relies_on[feed][rows.site] & (rows[f"silent_{feed}"] > 0) & is_open) << bit
            for bit, feed in enumerate(FEEDS)
        )
        borrowed = rows["borrowed"] > 0
        widening = np.where(missing, DEGRADED_WIDENING, 1) * np.where(
            borrowed, NEW_SITE_WIDENING, 1
        )
        forecast, least = estimates.forecast, rows["offset"] / 20
        below = np.maximum(forecast - estimates.lower, least) * widening.astype(np.float32)
        above = np.maximum(estimates.upper - forecast, least) * widening.astype(np.float32)
        raw_lower, raw_upper = forecast - below, forecast + above

        chosen = np.arange(len(requests)) if noted is None else np.flatnonzero(noted)
        entries = [
            grid(values)[chosen] for values in (forecast, raw_lower, raw_upper, rows["usual"])
        ]
        self.record.note(requests[chosen], *entries)
        down, up = (stretch.ravel()[possible] for stretch in self.record.stretches(requests))
        lower, upper = np.maximum(forecast - below * down, 0), forecast + above * up
        self.record.note_published(requests[chosen], grid(lower)[chosen], grid(upper)[chosen])

        numbers = {
            "forecast": forecast,
            "lower": lower,
            "upper": upper,
            "surge_probability": estimates.surge_probability,
            "usual": rows["usual"],
            **dict(zip(REASONS, estimates.causes, strict=True)),
            "raw_lower": raw_lower,
            "raw_upper": raw_upper,
            "s1a": estimates.s1a,
            "s1b": estimates.s1b,
        }
        columns = {
            "time": self.panel.clock.timestamps(rows.target * 60),
            "site": sites.array.take(rows.site),
            "issued": self.panel.clock.timestamps(rows.issued),
            **{
                name: np.where(is_open, values, 0).astype(float) for name, values in numbers.items()
            },
            "degraded": np.asarray(missing) > 0,
            "missing": _MISSING_NAMES.take(np.asarray(missing)),
            "closed": ~is_open,
            "basis": _BASES.take(np.where(borrowed & is_open, 2, ensemble is None)),
            "model": self.model.id,
        }
        return pd.DataFrame(columns, copy=False)

    def _take_up(self, model: HourlyModel) -> None:
        self.model, sites = model, self.panel.places.sites
        self.panel.sales.fall_back_on(model.profiles)
        # A feed that a site never had is not missing. A new site should have what others have.
        placed_since = ~sites.index.isin(model.profiles.sites) & sites["lat"].notna().to_numpy()
        self._relies_on = {"pos": np.ones(len(sites), bool)} | {
            feed: sites.index.isin(fed) | (placed_since & bool(fed))
            for feed, fed in model.sites_fed.items()
        }


def public(forecasts: pd.DataFrame, *extra: str) -> pd.DataFrame:
    """The columns that users get, rounded."""
    amounts = dict.fromkeys(("forecast", "lower", "upper", "usual", *REASONS), 4)
    table = forecasts[[*COLUMNS, *extra, *DETAILS]].round(amounts | {"surge_probability": 6})
    # Rounding must not keep the reasons from adding up.
    rest = table["forecast"] - table["usual"] - table[list(REASONS[:-1])].sum(axis=1)
    return table.assign(**{REASONS[-1]: rest.round(4) + 0.0})


def _usual_level(rows: FeatureTable) -> Estimates:
    usual, std = rows["usual"], np.maximum(rows["std"], rows["offset"] / 4)
    reach = np.float32(_NORMAL_80) * std
    surge = ndtr((usual - np.maximum(rows["surge_above"], usual + std / 2)) / std)
    causes = np.zeros((len(CAUSES), len(rows)), np.float32)
    return Estimates(usual, usual, usual, usual - reach, usual + reach, surge, causes)
