"""A workspace folder: its format version, its settings and the stores inside it."""

import logging
from contextlib import suppress
from pathlib import Path

import pandas as pd

from meshcast.clock import Clock
from meshcast.errors import MeshcastError, StorageError
from meshcast.geo.mesh import Mesh, MeshError
from meshcast.geo.neighbourhood import Neighbourhoods, with_positions
from meshcast.workspace.format.upgrade import upgrade
from meshcast.workspace.format.version import FORMAT_VERSION as FORMAT_VERSION
from meshcast.workspace.format.version import (
    Format,
    clock_changes,
    read_format,
    refuse_newer,
    write_format,
)
from meshcast.workspace.history.hourly import hourly_totals
from meshcast.workspace.history.store import History
from meshcast.workspace.model_store import ModelStore
from meshcast.workspace.results import ResultStore
from meshcast.workspace.schema import CELLS, KINDS, MEASURES, POPULATION, POS, SITES
from meshcast.workspace.settings import Settings, settings_text
from meshcast.workspace.settings.file import load_settings, require_workspace, settings_file
from meshcast.workspace.storage.damage import FORMAT_FILE, SETTINGS_FILE, set_aside

log = logging.getLogger(__name__)

MESH_LEVEL = "mesh_level"


class WorkspaceDir:
    """An opened workspace folder. Internal code passes this around; users get `api.Workspace`.

    The settings are read once, on opening. History, models and results are read from disk on each
    call, so several processes can share one folder. Opening upgrades an older format, and logs a
    changed time zone or step unless `quiet`.
    """

    def __init__(self, folder: Path, *, quiet: bool = False) -> None:
        require_workspace(folder)
        stored = read_format(folder)
        self.folder = folder
        self.settings = load_settings(folder)
        if stored.format_version < FORMAT_VERSION:
            upgrade(folder, self.settings)
        self.clock = Clock(self.settings.timezone)
        self.inbox = folder / "inbox"
        self.history = History(folder / "history")
        self.models = ModelStore(folder / "models" / "hourly")
        self.results = ResultStore(folder / "served.db")
        for change in self.clock_changes():
            if not quiet:
                log.warning("%s", change)

    @classmethod
    def create(cls, folder: Path, settings: Settings) -> "WorkspaceDir":
        """Make a new workspace. The settings file is written last, since it marks one as made."""
        if (folder / SETTINGS_FILE).is_file() and (folder / SETTINGS_FILE).stat().st_size:
            raise MeshcastError(f"{folder} is a workspace already. Its settings: {SETTINGS_FILE}.")
        refuse_newer(folder)
        _set_aside_leftovers(folder)
        make_folders(folder)
        if not (folder / FORMAT_FILE).exists():
            write_format(folder, Format.of(settings))
        file = settings_file(folder)
        if file.spare_path.exists():  # the only copy of settings that were deleted
            set_aside(file.spare_path)
        file.write(settings_text(settings))
        return cls(folder)

    def clock_changes(self) -> list[str]:
        """Warnings of a changed time zone or step. With nothing stored yet, a change is free."""
        changes = clock_changes(read_format(self.folder), self.settings)
        feeds = [kind for kind in KINDS.values() if kind.period]
        with suppress(StorageError):  # a damaged history must still open, to be repaired
            if changes and not any(self.history.extent(kind) for kind in feeds):
                self.accept_clock()
                return []
        return changes

    def accept_clock(self) -> None:
        """Record the settings' time zone and step as the workspace's own."""
        write_format(self.folder, Format.of(self.settings))

    def target(self) -> str:
        """The POS column that is forecast."""
        if self.settings.target != "auto":
            return self.settings.target
        extent = self.history.extent(POS)
        return next((name for name in MEASURES if extent and name in extent.filled), MEASURES[0])

    def hourly(
        self, target: str, start: pd.Timestamp | None = None, end: pd.Timestamp | None = None
    ) -> pd.DataFrame:
        """`time, site, amount, from_receipts` of the hours that have a value of `target`."""
        totals = hourly_totals(self.history.read(POS, start, end), self.clock)
        return totals.assign(amount=totals[target]).dropna(subset="amount")

    def neighbourhoods(self) -> Neighbourhoods:
        """The cells and other sites that each stored site looks at."""
        cells = self.history.read(CELLS).astype({"cell": "str"})
        return Neighbourhoods.build(self.history.read(SITES), cells, self.mesh_level(cells))

    def site_positions(self) -> pd.DataFrame:
        """`lat, lon` by site, for the sites that have a position or a cell."""
        sites = self.history.read(SITES)
        cells = self.history.read(CELLS).astype({"cell": "str"})
        placed = with_positions(sites.set_index("site"), cells.set_index("cell"))
        return placed[["lat", "lon"]].dropna()

    def unplaced_population(self) -> str | None:
        """Advice for the user if population is stored but none of its cells has a position."""
        has_positions = self.history.metadata(MESH_LEVEL) or self.history.extent(CELLS)
        if self.history.extent(POPULATION) and not has_positions:
            return "Cells that are not JIS codes need positions: `meshcast import cells FILE`."
        return None

    def mesh_level(self, cells: pd.DataFrame) -> int | None:
        """The JIS mesh level of the population's cell ids, or None if they are not mesh codes.

        Ids can look like mesh codes by chance. They are not if `cells` places them elsewhere.
        """
        return self.history.metadata(MESH_LEVEL) if _on_the_mesh(cells) else None


def _set_aside_leftovers(folder: Path) -> None:
    """`rm -r FOLDER/*` leaves the hidden spares and markers, which would report lost files."""
    if all(path.name == "lost+found" for path in folder.glob("[!.]*")):
        for path in (*folder.glob(".*.spare"), *folder.glob(".*.made")):
            set_aside(path, folder)


def make_folders(folder: Path) -> None:
    """Make the folders that every workspace has."""
    for inside in ("history", "inbox/population", "inbox/weather", "inbox/pos"):
        (folder / inside).mkdir(parents=True, exist_ok=True)


def _on_the_mesh(cells: pd.DataFrame) -> bool:
    """Whether every listed cell lies where its id, read as a JIS code, says it does."""
    try:
        for cell, lat, lon in cells.itertuples(index=False):
            named = Mesh.parse(cell)
            found = Mesh.at(lat, lon, named.level)
            if max(abs(named.row - found.row), abs(named.column - found.column)) > 1:
                return False
    except MeshError:
        return False
    return True
