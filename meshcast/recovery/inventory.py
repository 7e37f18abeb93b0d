"""Everything that a workspace stores. Only what is listed here is checked and backed up."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import msgspec
import pandas as pd

from meshcast.models.crowd.registry import crowd_models
from meshcast.models.daily.plan_store import plans
from meshcast.models.monthly.calendar_file import calendar_path
from meshcast.models.retune.applying import stored_proposal
from meshcast.models.week.store import stored_week
from meshcast.recovery.parts import (
    CopiedPart,
    Copies,
    DatabasePart,
    ModelsPart,
    Part,
    RenewablePart,
    SecretsPart,
    SparedPart,
    TokensPart,
)
from meshcast.sources.running import state
from meshcast.workspace.adjustments import adjustments_file
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.events import applied_file, retune_folder
from meshcast.workspace.format.version import format_file
from meshcast.workspace.history import repair as history
from meshcast.workspace.settings.file import settings_file
from meshcast.workspace.storage.damage import set_aside
from meshcast.workspace.tokens import Tokens
from meshcast.workspace.zone_store import zones_file

_SOURCE_STATES = "[!.]*.json"


def parts_of(workspace: WorkspaceDir) -> list[Part]:
    """In the order in which a backup copies them.

    The history is last, so that no cursor in a backup is ahead of the rows that it stands for.
    """
    folder = workspace.folder
    return [
        # `check.py` repairs these two by itself, since a workspace does not open without them.
        CopiedPart(format_file(folder).path),
        CopiedPart(settings_file(folder).path),
        CopiedPart(calendar_path(workspace)),
        SecretsPart(folder),
        TokensPart(Tokens(folder)),
        SparedPart(zones_file(folder), "The zones are lost: `meshcast import zones FILE`."),
        SparedPart(adjustments_file(workspace), "The adjustments to the week are lost."),
        SparedPart(applied_file(workspace), "The applied patterns are lost: `meshcast retune`."),
        RenewablePart(
            retune_folder(workspace),
            "proposal.json",
            lambda _: stored_proposal(workspace),
            "`meshcast retune` makes it again.",
        ),
        RenewablePart(
            folder,
            "kafka.json",
            lambda path: dict(json.loads(path.read_bytes())),
            "The workspace joins its cluster afresh.",
        ),
        RenewablePart(
            folder / state.FOLDER,
            _SOURCE_STATES,
            lambda path: msgspec.json.decode(path.read_bytes(), type=state.State),
            "The source fetches its history again.",
        ),
        RenewablePart(
            folder / "models" / "week",
            "week.parquet",
            lambda _: stored_week(workspace),
            "`meshcast week` or `meshcast serve` makes it again.",
        ),
        ModelsPart(workspace.models, "meshcast train"),
        ModelsPart(crowd_models(workspace), "meshcast train"),
        ModelsPart(plans(workspace), "meshcast daily"),
        DatabasePart(workspace.results.database, partial(_lost_results, workspace)),
        HistoryPart(workspace),
    ]


@dataclass
class HistoryPart(Part):
    """The history's files, catalogue and journal."""

    workspace: WorkspaceDir
    needs_serve_stopped = True

    def problems(self, *, thorough: bool) -> list[str]:
        return history.verify(self.workspace.folder / "history", quick=not thorough)

    def repair(self) -> list[str]:
        folder = self.workspace.folder
        # First, so that a crash leaves no cursor beyond rows that are gone.
        cursors = [set_aside(path) for path in (folder / state.FOLDER).glob(_SOURCE_STATES)]
        done = history.repair(folder / "history", self.workspace.settings.timezone)
        if cursors:
            done.append("Connected sources will fetch their history again: `meshcast sync`.")
        return done

    @contextmanager
    def snapshot(self) -> Iterator[Copies]:
        folder = self.workspace.folder / "history"
        with history.snapshot(folder) as copies:
            yield {folder / name: path for name, path in copies.items()}


def _lost_results(workspace: WorkspaceDir) -> str:
    with workspace.results.database.transaction() as connection:
        kept = connection.execute("SELECT min(issued), max(issued) FROM forecasts").fetchone()
    lost = "All forecasts published until now are lost"
    if kept[0] is not None:
        first, last = (pd.Timestamp(at, unit="s", tz=workspace.settings.timezone) for at in kept)
        lost = (
            f"Forecasts published before {first:%Y-%m-%d %H:%M} or after {last:%Y-%m-%d %H:%M} "
            "are lost"
        )
    return f"{lost}, and alerts may be. Ranges are calibrated afresh; the history is not affected."
