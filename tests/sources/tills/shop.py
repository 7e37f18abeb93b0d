"""A workspace that polls a stand-in till, on a clock that the test moves."""

import pandas as pd

from meshcast import Workspace
from meshcast.sources.running.runner import Runner
from meshcast.sources.running.storing import import_delivery
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import POS
from meshcast.workspace.settings.sources import SourceSettings
from tests.support.tills import VARIABLE

ZONE = "America/New_York"
SITE = "Main Street"
_OPTIONS = {
    "square": {},
    "smaregi": {"contract_id": "sk123", "client_id": "client"},
    "toast": {"client_id": "client", "location": ["1"]},
}


def at(text):
    return pd.Timestamp(text, tz=ZONE)


class Shop:
    def __init__(self, folder, till, now="2025-06-10 12:00", **options):
        self.api = Workspace.init(folder, timezone=ZONE, country="US")
        self.workspace = WorkspaceDir(folder)
        self.till = till
        self.now = at(now).tz_convert("UTC")
        self.deliveries = []
        self.restart(**options)

    def restart(self, **options):
        """As a new process would, with these options."""
        values = {"history_days": 40} | _OPTIONS[self.till.type] | options
        settings = SourceSettings(
            type=self.till.type,
            token_env=VARIABLE,
            base_url=self.till.url,
            **{name: value for name, value in values.items() if value is not None},
        )
        self.runner = Runner(self.workspace, "till", settings, self.store, lambda: self.now)

    def store(self, delivery):
        import_delivery(self.workspace, delivery)
        self.deliveries.append(delivery)

    def ago(self, span):
        return self.now - pd.Timedelta(span)

    def poll(self, later="1min", fails=False):
        """Returns the failure, if one is expected."""
        self.now += pd.Timedelta(later)
        failure = self.runner.poll().failure
        assert (failure is not None) == fails, failure
        return failure

    def rows(self):
        return self.workspace.history.read(POS)

    def total(self):
        return round(self.rows()["sales"].sum(), 2)

    def hours(self):
        """Sales by the hour's start."""
        return self.workspace.hourly("sales").groupby("time")["amount"].sum().round(2).to_dict()

    def complete_until(self):
        return self.workspace.history.complete_until().get(SITE)
