"""Runs a source on a clock that the test moves, and keeps what it delivers."""

import pandas as pd

from meshcast import Workspace
from meshcast.sources.running.runner import Runner
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.history.merging import merge
from meshcast.workspace.settings.sources import SourceSettings


def workspace_with(folder, sites=(), timezone="Asia/Tokyo", country="JP"):
    """`sites` are (id, lat, lon)."""
    api = Workspace.init(folder, timezone=timezone, country=country)
    if sites:
        api.import_data("sites", pd.DataFrame(sites, columns=["site", "lat", "lon"]))
    return WorkspaceDir(folder)


class Harness:
    def __init__(self, workspace, now, **settings):
        self.now = pd.Timestamp(now).tz_convert("UTC")
        self.deliveries = []
        self._runner = Runner(
            workspace,
            "source",
            SourceSettings(**settings),
            self.deliveries.append,
            lambda: self.now,
        )

    def poll(self, later="0s"):
        self.now += pd.Timedelta(later)
        return self._runner.poll()

    def rows(self, kind):
        """All that was delivered, with later rows correcting earlier ones."""
        tables = [one.tables[kind] for one in self.deliveries if kind in one.tables]
        return merge(kind, tables, whole_receipts=False)
