"""Prometheus metrics. No label holds a site, a cell or the text of an error."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import product
from typing import get_args

import pandas as pd
from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
)

from meshcast.alerts.alert import Kind
from meshcast.alerts.delivery.dispatcher import OUTCOMES
from meshcast.errors import MeshcastError
from meshcast.features.core.arrival import arrival_minutes
from meshcast.features.core.requests import FEEDS
from meshcast.models.hourly.calibration import LiveScore
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.settings import Settings
from meshcast.workspace.settings.alerts import ChannelType
from meshcast.workspace.tick import Tick

RETRAINING_OUTCOMES = ("promoted", "rejected", "skipped", "failed")
REFUSALS = ("token", "origin", "rate", "size")
STAGES = ("router", "worker", "archive", "mirror")
_TICK_BUCKETS_SECONDS = (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100)
_DELAY_BUCKETS_SECONDS = (0.3, 1, 3, 5, 10, 20, 30, 60, 120, 180, 300, 600)
disable_created_metrics()  # type: ignore[no-untyped-call]
_TimeGetter = Callable[[], pd.Timestamp | None]


def late_readings(
    workspace: WorkspaceDir, feed: str, rows: pd.DataFrame, last_tick: pd.Timestamp | None
) -> int:
    """How many of the readings were due by a tick that has already been published."""
    if last_tick is None:
        return 0
    due = arrival_minutes(feed, rows, workspace.clock, workspace.settings.delays)
    return int((due <= workspace.clock.minute(last_tick)).sum())


def late_receipts(
    workspace: WorkspaceDir, micros: Iterable[int], last_tick: pd.Timestamp | None
) -> int:
    """`late_readings` for a few receipts, by their times in microseconds since 1970."""
    if last_tick is None:
        return 0
    # A receipt is due at the end of its minute, plus the delay.
    due_before = last_tick.value // 1000 - workspace.settings.delays.pos_minutes * 60_000_000
    return sum(time < due_before for time in micros)


def _overdue_seconds(feed: str, settings: Settings) -> int:
    """The age of its newest reading beyond which a feed counts as overdue."""
    longest_gap_minutes = {
        "population": 3 * settings.population_step_minutes,
        "weather": 8 * 60,  # forecast runs may come only every six hours
        "pos": 18 * 60,  # nothing comes while every site is closed
    }
    delay_minutes: int = getattr(settings.delays, f"{feed}_minutes")
    return 60 * (longest_gap_minutes[feed] + delay_minutes)


class Metrics:
    """One service's metrics, in a registry of their own. `docs/operations.md` lists them."""

    def __init__(self, settings: Settings) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry, namespace="meshcast")

        def counter(name: str, text: str, **labels: Iterable[str]) -> Counter:
            new = Counter(name, text, labels, namespace="meshcast", registry=registry)
            # A series that exists from the start lets `increase` see its first event.
            if labels:
                for values in product(*labels.values()):
                    new.labels(*values)
            return new

        def gauge(name: str, text: str, *labels: str) -> Gauge:
            return Gauge(name, text, labels, namespace="meshcast", registry=registry)

        def histogram(name: str, text: str, buckets: tuple[float, ...]) -> Histogram:
            return Histogram(name, text, namespace="meshcast", registry=registry, buckets=buckets)

        self._readings = counter(
            "readings",
            "Readings taken, in time for their tick or late",
            feed=FEEDS,
            outcome=("accepted", "late"),
        )
        self.refused = counter("refused", "Messages and inbox files that were refused", feed=FEEDS)
        self.dead_letters = counter(
            "dead_letters", "Messages sent to the dead-letter topic", feed=FEEDS
        )
        self.requests_refused = counter(
            "requests_refused", "HTTP requests turned away", cause=REFUSALS
        )
        self.failures = counter("failures", "Rounds of the service's loops that ended in an error")
        self.retrainings = counter(
            "retrainings", "Scheduled retrainings", outcome=RETRAINING_OUTCOMES
        )
        self.plans = counter("plans", "Daily plans", outcome=("made", "skipped", "failed"))
        self.weeks = counter("weeks", "Renewals of the week", outcome=("made", "skipped", "failed"))
        self.crowd_trainings = counter(
            "crowd_trainings", "Trainings of the crowd model", outcome=("made", "skipped", "failed")
        )
        self.rebuilds = counter("rebuilds", "Partitions of regions that were rebuilt from Kafka")
        self._forecasts = counter("forecasts", "Forecasts published", degraded=("true", "false"))
        kinds = [kind for kind in get_args(Kind) if kind != "test"]
        self._alerts = counter("alerts", "Alerts published", kind=kinds)
        self._deliveries = counter(
            "deliveries", "Attempts to send alerts", channel=get_args(ChannelType), outcome=OUTCOMES
        )
        self._tick_seconds = histogram(
            "tick_seconds", "Time to compute one tick", _TICK_BUCKETS_SECONDS
        )
        self._delay = histogram(
            "forecast_delay_seconds",
            "From the newest population or POS to the forecasts that use it",
            _DELAY_BUCKETS_SECONDS,
        )
        self.sites = gauge("sites", "Sites that this process forecasts")
        self.partitions = gauge("partitions", "Partitions of regions that this process holds")
        self.outbox = gauge("outbox_letters", "Alerts that are waiting to be sent")
        self.lag = gauge("consumer_lag_records", "Kafka records that are yet to be read", "stage")
        self._tick_age = gauge("tick_age_seconds", "Time since the newest forecasts' issue time")
        self._feed_age = gauge("feed_age_seconds", "Time since a feed's newest reading", "feed")
        self._model_age = gauge("model_age_seconds", "Time since the end of the model's data")
        self._playback = gauge("playback", "1 while the clock follows played-back readings")
        self._error = gauge(
            "live_error_ratio", "Absolute error over sales, last 7 days, at lead 0", "predictor"
        )
        self._coverage = gauge("live_coverage_ratio", "Share of those hours inside the 80% range")
        self.cluster_partitions = gauge(
            "cluster_partitions", "Partitions of regions that there are"
        )
        gauge("step_seconds", "Time between ticks").set(settings.population_step_minutes * 60)
        patience = gauge("feed_patience_seconds", "The age beyond which a feed is overdue", "feed")
        for feed in FEEDS:
            patience.labels(feed).set(_overdue_seconds(feed, settings))
        for stage in STAGES:
            self.lag.labels(stage)
        self.set_scores([])

    def bind_gauges(
        self,
        *,
        now: Callable[[], pd.Timestamp],
        is_playback: Callable[[], bool],
        last_tick: _TimeGetter,
        newest_reading: Callable[[str], pd.Timestamp | None],
        model_until: _TimeGetter,
    ) -> None:
        """Give the gauges that are computed at each scrape, so ages grow even if ticks stop."""

        def age(get_time: _TimeGetter) -> Callable[[], float]:
            def seconds() -> float:
                then = get_time()
                return math.nan if then is None else (now() - then).total_seconds()

            return seconds

        self._tick_age.set_function(age(last_tick))
        self._model_age.set_function(age(model_until))
        self._playback.set_function(is_playback)
        for feed in FEEDS:
            self._feed_age.labels(feed).set_function(age(partial(newest_reading, feed)))

    def count_readings(
        self, workspace: WorkspaceDir, feed: str, rows: pd.DataFrame, last_tick: pd.Timestamp | None
    ) -> int:
        """Count readings as in time or late. Returns how many were late."""
        late = late_readings(workspace, feed, rows, last_tick)
        self.add_readings(feed, len(rows), late)
        return late

    def add_readings(self, feed: str, count: int, late: int) -> None:
        """Count readings, of which `late` were late."""
        self._readings.labels(feed, "late").inc(late)
        self._readings.labels(feed, "accepted").inc(count - late)

    def count_tick(self, tick: Tick, seconds: float, received_at: float | None) -> None:
        """`received_at` is when the newest reading came, in seconds since 1970."""
        degraded = int(tick.forecasts["degraded"].sum())
        self._forecasts.labels("true").inc(degraded)
        self._forecasts.labels("false").inc(len(tick.forecasts) - degraded)
        for kind in tick.alerts["kind"]:
            self._alerts.labels(kind).inc()
        self._tick_seconds.observe(seconds)
        if received_at is not None and received_at >= tick.issued.timestamp():
            self._delay.observe(max(0.0, time.time() - received_at))

    def count_delivery(self, channel_type: str, outcome: str) -> None:
        self._deliveries.labels(channel_type, outcome).inc()

    @contextmanager
    def counting_refusals(self, feed: str) -> Iterator[None]:
        """Count a `MeshcastError` from the block as a refused message, and raise it on."""
        try:
            yield
        except MeshcastError:
            self.refused.labels(feed).inc()
            raise

    def set_scores(self, scores: Iterable[LiveScore]) -> None:
        """Set the accuracy gauges from the sum of the engines' scores."""
        total = LiveScore(*map(sum, zip(*scores, strict=True)))
        sales = total.sales or math.nan
        self._error.labels("forecast").set(total.error / sales)
        self._error.labels("usual").set(total.usual_error / sales)
        self._coverage.set(total.covered / (total.hours or math.nan))
