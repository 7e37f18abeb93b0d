"""Prometheus metrics. No label holds a site, a cell or the text of an error."""

import math

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from meshcast.features.moments import FEEDS
from meshcast.models.track_record import LiveScore

RETRAINING_OUTCOMES = ("promoted", "rejected", "skipped", "failed")


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry, namespace="meshcast")

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(name, text, labels, namespace="meshcast", registry=registry)

        def gauge(name: str, text: str, *labels: str) -> Gauge:
            return Gauge(name, text, labels, namespace="meshcast", registry=registry)

        self.readings = counter(
            "readings", "Readings stored, in time for their tick or late", "feed", "outcome"
        )
        self.refused = counter("refused", "Messages and inbox files that were refused", "feed")
        self.forecasts = counter("forecasts", "Forecasts published", "degraded")
        self.failures = counter("failures", "Rounds of the service loop that ended in an error")
        self.retrainings = counter("retrainings", "Scheduled retrainings", "outcome")
        self.tick_seconds = Histogram(
            "meshcast_tick_seconds",
            "Time to compute and store one tick",
            buckets=(0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100),
            registry=registry,
        )
        self.tick_age = gauge("tick_age_seconds", "Time since the newest forecasts' issue time")
        self.feed_age = gauge("feed_age_seconds", "Time since a feed's newest reading", "feed")
        self.model_age = gauge("model_age_seconds", "Time since the end of the model's data")
        self.sites = gauge("sites", "Sites that are forecast")
        self.playback = gauge("playback", "1 while the clock follows a recording")
        self._error = gauge(
            "live_error_ratio", "Absolute error over sales, last 7 days, at lead 0", "predictor"
        )
        self._coverage = gauge("live_coverage_ratio", "Share of those hours inside the 80% range")

        # A series that exists from the start lets `increase` see its first event.
        for feed in FEEDS:
            self.refused.labels(feed)
            for outcome in ("accepted", "late"):
                self.readings.labels(feed, outcome)
        for degraded in ("true", "false"):
            self.forecasts.labels(degraded)
        for outcome in RETRAINING_OUTCOMES:
            self.retrainings.labels(outcome)
        self.show_score(LiveScore(math.nan, math.nan, math.nan))

    def show_score(self, score: LiveScore) -> None:
        self._error.labels("forecast").set(score.error)
        self._error.labels("usual").set(score.usual_error)
        self._coverage.set(score.coverage)
