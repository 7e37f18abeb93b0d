"""Metrics on the connected sources, read from their state files at each scrape."""

from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from meshcast.sources.running.health import source_health
from meshcast.workspace.directory import WorkspaceDir


class SourceCollector(Collector):
    """Labels hold a source's name and type, and a failure's reason from a fixed list."""

    def __init__(self, workspace: WorkspaceDir) -> None:
        self._workspace = workspace

    def collect(self) -> Iterator[GaugeMetricFamily]:
        sources = source_health(self._workspace)
        up = GaugeMetricFamily(
            "meshcast_source_up", "0 if a source's latest poll failed", labels=["source", "type"]
        )
        last_success = GaugeMetricFamily(
            "meshcast_source_last_success_timestamp_seconds",
            "When a poll of the source last succeeded",
            labels=["source", "type"],
        )
        failing_since = GaugeMetricFamily(
            "meshcast_source_failing_since_timestamp_seconds",
            "Since when the source's polls have failed",
            labels=["source", "type", "reason"],
        )
        for source in sources:
            labels = [source.name, source.type]
            up.add_metric(labels, source.failure is None)
            if source.last_success is not None:
                last_success.add_metric(labels, source.last_success.timestamp())
            if (failure := source.failure) is not None:
                failing_since.add_metric([*labels, failure.reason.value], failure.since.timestamp())
        yield from (up, last_success, failing_since)
