"""A small workspace that has been served and has one of every stored file."""

import gc
import json
import shutil
from datetime import date
from pathlib import Path

import pandas as pd

from meshcast.cli import main
from meshcast.models.crowd.model import FORMULA
from meshcast.models.crowd.registry import crowd_models
from meshcast.models.week.store import refresh_week
from meshcast.sources.running.state import State, StateFile
from meshcast.stream.embedded.service import EmbeddedService
from meshcast.workspace.adjustments import Adjustment, add_adjustment
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import KINDS
from meshcast.workspace.secrets import store_secrets
from tests.released.sample import HOUR, NOW, readings
from tests.support.town import configured

FORMAT_1 = Path(__file__).parents[1] / "released" / "format-1.zip"
SECRET = "a secret that was typed into a page"


def unpack_format_1(folder):
    """The released sample, without the files that only the tests put in it."""
    shutil.unpack_archive(FORMAT_1, folder)
    for name in ("contents.json", "kafka-state.msgpack"):
        (folder / name).unlink()
    return folder


def make_served(folder):
    workspace = configured(unpack_format_1(folder), deadline_seconds=0, retrain_days=0)
    assert run(folder, "import", "pos", sales_file(folder.parent, "2026-06-01 03:00")) == 0
    service = EmbeddedService(workspace)
    for _, feed, message in readings(NOW + HOUR):
        service.post(KINDS[feed], message)
    service.step()
    refresh_week(workspace, NOW)
    crowd_models(workspace).add("crowd", FORMULA.to_files())
    add_adjustment(workspace, Adjustment("shibuya", date(2026, 6, 9), date(2026, 6, 9), "closed"))
    store_secrets(folder, {"TILL_TOKEN": SECRET})
    StateFile(folder, "till").write(State({"after": "2026-06-05"}))
    (folder / "kafka.json").write_text(json.dumps({"topic id": {"revision": 1}}))
    assert run(folder, "check") == 0
    del workspace, service
    gc.collect()  # closes the databases, as stopping `serve` does
    return folder


def sales_file(folder, time):
    path = folder / "one row.csv"
    pd.DataFrame([{"time": time, "site": "shibuya", "sales": 1234}]).to_csv(path, index=False)
    return path


def run(folder, *arguments):
    return main([*map(str, arguments), "-w", str(folder)])


def history_of(folder):
    history = WorkspaceDir(folder).history
    return {name: history.read(kind) for name, kind in KINDS.items()}
