"""A model on a panel: the one path from requests to forecasts, for backtest and engine alike."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from meshcast.arrays import Bools, Floats, Ints
from meshcast.features.baseline import baseline_features
from meshcast.features.core import nanstats
from meshcast.features.core.feature_table import FeatureTable
from meshcast.features.core.requests import FEEDS, ForecastRequests
from meshcast.features.panel.panel import LIVE_SPAN_HOURS
from meshcast.geo.neighbourhood import Neighbourhoods
from meshcast.models.hourly.calibration import IntervalCalibrator
from meshcast.models.hourly.event_correction import EventCorrector
from meshcast.models.hourly.model import HourlyModel
from meshcast.models.hourly.recipes.base import Estimates, floored_std
from meshcast.models.hourly.rush import is_busy, rush_and_quiet_probabilities
from meshcast.workspace.results import CAUSES, REASONS
from meshcast.workspace.settings import Settings

# The columns that users get: the main ones, and those that explain them.
COLUMNS = ("time", "site", "forecast", "lower", "upper", "surge_probability", "usual")
EVENT_COLUMNS = ("event", "event_effect")  # the main event, and events' part of `why_calendar`
DETAILS = (
    "degraded",
    "missing",
    "closed",
    "basis",
    *REASONS,
    "rush_probability",
    "busy",
    *EVENT_COLUMNS,
)
# Factors on the width of a range.
DEGRADED_WIDENING = 1.1  # in addition to what the model has learnt from simulated outages
NEW_SITE_WIDENING = 2.0  # for a usual level that is borrowed from other sites
_NORMAL_80 = 1.2816  # 80% of a normal distribution lies within this many standard deviations
# The text of the `missing` column for each bit mask of silent feeds. Bit n stands for FEEDS[n].
_MISSING_NAMES = pd.array(
    [
        ",".join(feed for bit, feed in enumerate(FEEDS) if mask >> bit & 1)
        for mask in range(2 ** len(FEEDS))
    ],
    "str",
)
# The values of the `basis` column, and their positions.
_BASES = pd.array(["model", "usual", "similar"], "str")
_BASIS_MODEL, _BASIS_USUAL, _BASIS_SIMILAR = range(3)


class Forecaster:
    """Holds a model, the panel of readings that it needs, and the calibration of its ranges.

    Give it readings with `add`, then call `forecast`. It does no I/O and reads no clock.
    """

    def __init__(
        self,
        model: HourlyModel,
        settings: Settings,
        places: Neighbourhoods,
        span_hours: int = LIVE_SPAN_HOURS,
        own_sites: Bools | None = None,
    ) -> None:
        """`own_sites`, (site,), marks the sites to forecast. The rest only serve as neighbours."""
        self._own_sites = np.ones(len(places.sites), bool) if own_sites is None else own_sites
        self.panel = model.recipe.panel(settings, places, span_hours, model.feature_version)
        self.calibrator = IntervalCalibrator(self.panel, span_hours)
        self._set_model(model)

    def can_adopt(self, model: HourlyModel) -> bool:
        """Whether a model can use the present panel, so that no history needs reloading."""
        return (model.panel_kind, model.target) == (self.model.panel_kind, self.model.target)

    def adopt(self, model: HourlyModel) -> None:
        """Switch to a model for which `can_adopt` holds, keeping the panel and the calibration."""
        if model is not self.model:
            self._set_model(model)

    def add(self, feed: str, readings: pd.DataFrame) -> None:
        """Take in a feed's readings, in its canonical columns."""
        self.panel.add(feed, readings)

    def forecast(self, requests: ForecastRequests, recorded: Bools | None = None) -> pd.DataFrame:
        """A row for each request and own site, except where there is no usual level.

        The columns are `COLUMNS`, `DETAILS`, `issued`, `model`, the regressors' `s1a` and `s1b`,
        the range before calibration (`raw_lower`, `raw_upper`), `quiet_probability`, the arguments
        of `rush_margin` (`rush_mean`, `usual_peak`), and how the hour of the issue time is going
        (`so_far`, `usual_so_far`; missing without receipts).

        The forecasts are recorded to calibrate later ranges. `recorded`, (request,), limits that
        to some of the requests.
        """
        ensemble = self.model.ensemble
        sites = self.panel.places.sites.index
        features = baseline_features if ensemble is None else ensemble.features
        table = FeatureTable.of(features(self.panel, requests), requests, sites)
        kept = ~np.isnan(table["usual"]) & self._own_sites[table.site]
        table = table.where(kept)
        estimates = ensemble.estimate(table) if ensemble and len(table) else _usual_level(table)
        estimates, event_effect, event = self._events.correct(table, estimates)

        is_open = table["closed"] == 0
        borrowed = table["borrowed"] > 0
        missing = self._missing_feeds(table, is_open)
        below, above = _range_widths(table, estimates, degraded=missing > 0, borrowed=borrowed)
        forecast = estimates.forecast
        lower, upper = self._calibrated_range(
            requests, recorded, table, kept, forecast, below, above
        )
        # S1a, since the forecast itself leans toward surges and would overstate their chance.
        median = estimates.s1a
        rush, quiet = rush_and_quiet_probabilities(
            median, median - lower, upper - median, table["rush_mean"], table["usual_peak"]
        )
        numbers = {
            "forecast": forecast,
            "lower": lower,
            "upper": upper,
            "rush_probability": rush,
            "quiet_probability": quiet,
            "rush_mean": table["rush_mean"],
            "usual_peak": table["usual_peak"],
            "surge_probability": estimates.surge_probability,
            "usual": table["usual"],
            **dict(zip(REASONS, estimates.causes, strict=True)),
            "event_effect": event_effect,
            "raw_lower": estimates.forecast - below,
            "raw_upper": estimates.forecast + above,
            "s1a": estimates.s1a,
            "s1b": estimates.s1b,
        }
        basis = _BASIS_USUAL if ensemble is None else _BASIS_MODEL
        columns = {
            "time": self.panel.clock.timestamps(table.target * 60),
            "site": sites.array.take(table.site),
            "issued": self.panel.clock.timestamps(table.issued),
            **{
                name: np.where(is_open, values, 0).astype(float) for name, values in numbers.items()
            },
            "so_far": table["so_far"].astype(float),
            "usual_so_far": table["usual_so_far"].astype(float),
            "busy": is_open & is_busy(rush, forecast, table["rush_mean"]),
            "event": event,
            "degraded": missing > 0,
            "missing": _MISSING_NAMES.take(missing),
            "closed": ~is_open,
            "basis": _BASES.take(np.where(borrowed & is_open, _BASIS_SIMILAR, basis)),
            "model": self.model.id,
        }
        return pd.DataFrame(columns, copy=False)

    def _missing_feeds(self, table: FeatureTable, is_open: Bools) -> Ints:
        """For each open row, a bit mask of the feeds that its site relies on and are silent."""
        missing = np.zeros(len(table), np.int64)
        for bit, feed in enumerate(FEEDS):
            silent = self._relies_on[feed][table.site] & (table[f"silent_{feed}"] > 0)
            missing[silent & is_open] |= 1 << bit
        return missing

    def _calibrated_range(
        self,
        requests: ForecastRequests,
        recorded: Bools | None,
        table: FeatureTable,
        kept: Bools,
        forecast: Floats,
        below: Floats,
        above: Floats,
    ) -> tuple[Floats, Floats]:
        """Record the forecasts with the calibrator, and return their `lower` and `upper`.

        `kept` marks the table's rows among all pairs of request and site.
        """
        chosen = np.arange(len(requests)) if recorded is None else np.flatnonzero(recorded)
        is_open = table["closed"] == 0

        def as_grid(values: Floats) -> Floats:
            """From (row,) to (recorded request, site), with NaN where closed or not forecast."""
            grid = np.full(len(kept), nanstats.MISSING)
            grid[kept] = np.where(is_open, values, nanstats.MISSING)
            return grid.reshape(len(requests), len(table.sites))[chosen]

        uncalibrated = forecast, forecast - below, forecast + above, table["usual"]
        self.calibrator.record_forecasts(requests[chosen], *map(as_grid, uncalibrated))
        down, up = (factor.ravel()[kept] for factor in self.calibrator.scale_factors(requests))
        lower = _lower_end(table, forecast - below * down)
        upper = forecast + above * up
        self.calibrator.record_published(requests[chosen], as_grid(lower), as_grid(upper))
        return lower, upper

    def _set_model(self, model: HourlyModel) -> None:
        self.model = model
        self._events = EventCorrector(model.ensemble, self.panel)
        self.panel.sales.set_fallback_profiles(model.profiles)
        # A feed counts as missing only at the sites that had it in training. A site added since
        # then, if it has a position, is expected to have every feed that any site had.
        sites = self.panel.places.sites
        is_new = ~sites.index.isin(model.profiles.sites) & sites["lat"].notna().to_numpy()
        self._relies_on = {"pos": np.ones(len(sites), bool)} | {
            feed: sites.index.isin(site_ids) | (is_new & bool(site_ids))
            for feed, site_ids in model.sites_by_feed.items()
        }


def public_columns(forecasts: pd.DataFrame, *extra: str) -> pd.DataFrame:
    """The columns that users get, rounded, with any `extra` ones before the details."""
    decimals = dict.fromkeys(("forecast", "lower", "upper", "usual", "event_effect", *REASONS), 4)
    decimals |= dict.fromkeys(("surge_probability", "rush_probability"), 6)
    table = forecasts.reindex(columns=[*COLUMNS, *extra, *DETAILS]).round(decimals)
    table = table.astype({"event": "str"}).fillna({"event": "", "event_effect": 0.0})
    # The last reason absorbs the rounding errors, so that the reasons still add up.
    rest = table["forecast"] - table["usual"] - table[list(REASONS[:-1])].sum(axis=1)
    return table.assign(**{REASONS[-1]: rest.round(4) + 0.0})  # adding 0.0 turns -0.0 into 0.0


def _range_widths(
    table: FeatureTable, estimates: Estimates, *, degraded: Bools, borrowed: Bools
) -> tuple[Floats, Floats]:
    """How far the range reaches below and above the forecast before calibration, each (row,)."""
    widening = np.where(degraded, DEGRADED_WIDENING, 1) * np.where(borrowed, NEW_SITE_WIDENING, 1)
    widening = widening.astype(np.float32)
    min_width = table["offset"] / 20  # calibration divides by the widths
    below = np.maximum(estimates.forecast - estimates.lower, min_width) * widening
    above = np.maximum(estimates.upper - estimates.forecast, min_width) * widening
    return below, above


def _lower_end(table: FeatureTable, lower: Floats) -> Floats:
    """A range's lower end, (row,). Below an hour's smallest sale there is only zero, so it says so.

    A range from 0.2 would otherwise miss every empty hour of a shop that has many.
    """
    return np.where(lower < table["smallest"], np.float32(0), np.maximum(lower, 0))


def _usual_level(table: FeatureTable) -> Estimates:
    """The estimates without a trained model: the usual level, with normal errors around it."""
    usual = table["usual"]
    std = floored_std(table["std"], table)
    width = np.float32(_NORMAL_80) * std
    # With the threshold kept above the usual level, a surge is never the likelier outcome.
    threshold = np.maximum(table["surge_above"], usual + std / 2)
    return Estimates(
        s1a=usual,
        s1b=usual,
        forecast=usual,
        lower=usual - width,
        upper=usual + width,
        surge_probability=ndtr((usual - threshold) / std),
        causes=np.zeros((len(CAUSES), len(table)), np.float32),
    )
