"""Fetching once, outside `serve`, and the totals by which an owner can check a till."""

from collections.abc import Callable, Collection

import pandas as pd

from meshcast.clock import DAY
from meshcast.sources.running.connections import source_named
from meshcast.sources.running.delivery import Delivery
from meshcast.sources.running.runner import Outcome, Runner
from meshcast.sources.running.storing import import_delivery
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.history.daily import stored_days
from meshcast.workspace.schema import POS

_TOTALS_DAYS = 14
_SEARCH_STEP = 92 * DAY  # back from the newest sale, for a site that has stopped trading


def sync(
    workspace: WorkspaceDir,
    name: str,
    on_stored: Callable[[Outcome], None] = lambda _: None,
    *,
    wait: bool = True,
) -> Outcome:
    """Poll a source once, as `Runner.poll` does, and store what it gives as an import."""

    def sink(delivery: Delivery) -> None:
        import_delivery(workspace, delivery)

    return Runner(workspace, name, source_named(workspace, name), sink).poll(on_stored, wait=wait)


def recent_totals(workspace: WorkspaceDir, sites: Collection[str]) -> pd.DataFrame:
    """`stored_days` of the two weeks up to these sites' last day with sales, by site and date."""
    extent = workspace.history.extent(POS)
    if extent is None:
        return stored_days(workspace)
    start = extent.last.tz_localize(None).floor("D") - _TOTALS_DAYS * DAY
    while True:
        days = stored_days(workspace, start)
        days = days[days["site"].isin(sites)]
        if len(days) or start < extent.first.tz_localize(None) - DAY:
            break
        start -= _SEARCH_STEP
    recent: pd.DataFrame = days[days["date"] > days["date"].max() - _TOTALS_DAYS * DAY]
    return recent.sort_values(["site", "date"])
