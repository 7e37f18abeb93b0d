"""Writes a small workspace with one of everything, and what it gives when it is opened.

`python -m tests.released.sample` is run once for each new format version, and never for an old one.
"""

import json
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import msgspec
import pandas as pd

from meshcast import Workspace
from meshcast.cli import main
from meshcast.models.daily.plan_store import stored_plan
from meshcast.models.week.current import current_rows
from meshcast.models.week.store import refresh_week, stored_week
from meshcast.stream.embedded.service import EmbeddedService
from meshcast.workspace.directory import FORMAT_VERSION, WorkspaceDir
from meshcast.workspace.events import event_rules_in_force
from meshcast.workspace.schema import KINDS, POPULATION, POS
from meshcast.workspace.tokens import Tokens
from meshcast.workspace.zone_store import read_zones
from tests.stream.kafka.bench import BrokerlessCluster
from tests.support.city import with_webhook
from tests.support.examples import CELLS, SHOPS, write_examples
from tests.support.sender import body

NOW = pd.Timestamp("2026-06-05 12:00", tz="Asia/Tokyo")
HOUR = pd.Timedelta(hours=1)


def readings(time):
    return [
        (time, "population", body(time=time, cell=CELLS, population=[9000] * 4)),
        (
            time,
            "pos",
            body(time=time - HOUR / 2, site="shibuya", receipt="r1", item="tea", sales=9000),
        ),
    ]


def corrections():
    """A receipt that is edited, another that is voided, and the till's last word."""
    till = {"site": "shibuya", "time": NOW - HOUR / 4}
    messages = [
        body(**till, receipt="r2", sales=500, updated=NOW - HOUR / 4),
        body(**till, receipt="r2", sales=700, updated=NOW - HOUR / 6),
        body(**till, receipt="r3", void=True, updated=NOW - HOUR / 6),
        body(site="shibuya", complete_until=NOW),
    ]
    return [(NOW, "pos", message) for message in messages]


def contents(folder):
    """All that is stored, as the product reads it."""
    workspace = WorkspaceDir(folder)
    api = Workspace(folder)
    tables = {kind: workspace.history.read(KINDS[kind]) for kind in KINDS}
    tables |= {
        "forecasts": workspace.results.read(NOW - 24 * HOUR, NOW),
        "zone states": workspace.results.zones(NOW - 24 * HOUR, NOW),
        "cell states": workspace.results.cells(NOW),
        "zones": read_zones(folder).to_wkt(),
        "plan": pd.DataFrame(stored_plan(workspace).forecast),
        "forecast": api.forecast(at=NOW),
    }
    tables["event rows"] = tables.pop("events")  # "events" has the rules of event days
    if (week := stored_week(workspace)) is not None:
        tables["week"] = current_rows(workspace, week)
    described = {
        name: {str(column): _summary(values) for column, values in table.items()}
        for name, table in tables.items()
    }
    return described | {
        "models": workspace.models.lineage(),
        "events": sorted(marking.rule for marking in event_rules_in_force(workspace)),
        "alerts": [
            json.loads(alert)["id"] for alert in workspace.results.alerts(NOW - 24 * HOUR, 99)
        ],
        "tokens": [
            [token.id, token.site, token.revoked] for token in Tokens(folder).all().values()
        ],
        "complete until": [
            [site, time.isoformat()] for site, time in workspace.history.complete_until().items()
        ],
        "channels": [channel.name for channel in workspace.settings.alerts.channels],
        "mappings": list(workspace.settings.imports.mappings),
    }


def _summary(values):
    if pd.api.types.is_numeric_dtype(values):
        return [int(values.count()), float(values.sum())]
    return [int(values.count()), int(values.nunique())]


def write(folder, files):
    write_examples(files)
    api = Workspace.init(folder, timezone="Asia/Tokyo", country="JP", population_step=60)
    sites = [
        {"site": site, "name": f"{site}店", "lat": lat, "lon": lon}
        for site, (lat, lon) in SHOPS.items()
    ]
    api.import_data("sites", pd.DataFrame(sites))
    api.import_data(
        "weather", pd.DataFrame([{"time": NOW, "lat": 35.65, "lon": 139.7, "temperature": 24}])
    )
    match = {"name": "Cup final", "start": NOW + 7 * HOUR, "venue": "Stadium", "issued": NOW - HOUR}
    api.import_data("events", pd.DataFrame([match]))
    for command in (
        f"import pos {files}/sales.csv",
        f"import pos {files}/till.csv --site shibuya --save till",
        f"import population {files}/population.csv",
        f"import zones {files}/area.geojson",
        "retune --item tea --apply",
        "train --until 2025-11-10 --recipe paper",
        "train --until 2026-06-04",
        "daily",
        "adjust --site shibuya --at 2026-06-06 --hours 18-21 --add 160000 --note party",
        "token add --site shibuya",
    ):
        assert main([*command.split(), "-w", str(folder)]) == 0, command
    workspace = with_webhook(WorkspaceDir(folder))
    refresh_week(workspace, NOW)
    bench = BrokerlessCluster(workspace, partitions=1)
    service = EmbeddedService(workspace)
    for sent in (readings(NOW - HOUR), readings(NOW) + corrections()):
        bench.play(sent)
        for _, feed, message in sent:
            service.post({"pos": POS, "population": POPULATION}[feed], message)
    service.step()
    for name in ("served.db", "history/catalogue.db"):
        with closing(sqlite3.connect(folder / name)) as database:
            database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    (folder / "kafka-state.msgpack").write_bytes(msgspec.msgpack.encode(bench.states))
    (folder / "contents.json").write_text(json.dumps(contents(folder)))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        write(Path(scratch) / "workspace", Path(scratch))
        shutil.make_archive(
            Path(__file__).with_name(f"format-{FORMAT_VERSION}"), "zip", Path(scratch) / "workspace"
        )
