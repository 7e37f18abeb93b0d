"""The items that workspaces share through the config topic, and how each is read and adopted."""

import hashlib
from abc import ABC, abstractmethod

import msgspec
import numpy as np
import pandas as pd
import zstandard

from meshcast.models.crowd.model import FORMULA, CrowdModel
from meshcast.models.crowd.registry import crowd_models
from meshcast.models.hourly.model import HourlyModel
from meshcast.workspace import zone_store
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.model_store import ModelStore
from meshcast.workspace.schema import POPULATION, POS, SITES, Kind
from meshcast.workspace.storage.packing import pack, unpack
from meshcast.workspace.tokens import Token, Tokens
from meshcast.workspace.watched import places_stamp


class Entry(msgspec.Struct):
    """A shared item as the config topic stores it."""

    digest: str  # equal for equal contents, in any workspace
    content: bytes


class SharedItem(ABC):
    """A part of a workspace that is the same in every process of a cluster."""

    key: str  # stored, in the config topic and in `kafka.json`

    def __init__(self, workspace: WorkspaceDir) -> None:
        self._workspace = workspace

    @abstractmethod
    def stamp(self) -> object:
        """A value that is cheap to get, and differs after any change to the item."""

    @abstractmethod
    def read(self) -> Entry | None:
        """The workspace's copy, or None if it has none."""

    @abstractmethod
    def adopt(self, theirs: Entry, *, merge: bool) -> None:
        """Store the cluster's copy. With `merge`, keep what only this workspace has.

        `merge` is set at the first sync, and when both sides have changed since the last.
        """


class SharedTable(SharedItem):
    """The sites or the cells. A workspace that holds readings loses no row by adopting them."""

    def __init__(self, workspace: WorkspaceDir, kind: Kind) -> None:
        super().__init__(workspace)
        self.key = kind.name
        self._kind = kind

    def stamp(self) -> object:
        extent = self._workspace.history.extent(self._kind)
        return self._workspace.history.revision, extent and extent.rows

    def read(self) -> Entry | None:
        rows = self._workspace.history.read(self._kind)
        hashes = pd.util.hash_pandas_object(rows, index=False).to_numpy()
        return Entry(digest(np.sort(hashes).tobytes()), pack(rows)) if len(rows) else None

    def adopt(self, theirs: Entry, *, merge: bool) -> None:
        history = self._workspace.history
        rows = self._rows_of(theirs)
        if merge or history.extent(POS) or history.extent(POPULATION):
            history.write({self._kind: rows}, {})
        else:  # only a copy, which must also follow `undo` and `remove`
            history.replace(self._kind, rows)

    def _rows_of(self, entry: Entry) -> pd.DataFrame:
        return self._kind.conform(unpack(entry.content))


class SharedSites(SharedTable):
    """The sites. Those that have been removed are not adopted, even if the entry has them."""

    def __init__(self, workspace: WorkspaceDir) -> None:
        super().__init__(workspace, SITES)
        self.removed: frozenset[str] = frozenset()

    def _rows_of(self, entry: Entry) -> pd.DataFrame:
        rows = super()._rows_of(entry)
        return rows[~rows["site"].isin(self.removed)].reset_index(drop=True)


class SharedZones(SharedItem):
    """The zones, as the text of their GeoJSON file."""

    key = "zones"

    def stamp(self) -> object:
        return places_stamp(self._workspace)

    def read(self) -> Entry | None:
        text = zone_store.zones_file(self._workspace.folder).text()
        return None if text is None else _entry_of(text.encode())

    def adopt(self, theirs: Entry, *, merge: bool) -> None:
        zones = zone_store.zones_from(theirs.content.decode())
        if merge:
            zone_store.add_zones(self._workspace.folder, zones)
        else:
            zone_store.change_zones(self._workspace.folder, lambda _: zones)


class SharedTokens(SharedItem):
    """The hashes of the access tokens, which are always merged."""

    key = "tokens"

    def __init__(self, workspace: WorkspaceDir) -> None:
        self._tokens = Tokens(workspace.folder)

    def stamp(self) -> object:
        return self._tokens.stamp()

    def read(self) -> Entry | None:
        tokens = list(self._tokens.all().values())
        return _entry_of(msgspec.json.encode(tokens)) if tokens else None

    def adopt(self, theirs: Entry, *, merge: bool) -> None:
        self._tokens.merge(msgspec.json.decode(theirs.content, type=list[Token]))

    def repair_if_damaged(self) -> None:
        if self._tokens.file.damage():
            self._tokens.repair()


class SharedModel(SharedItem):
    """The hourly model in use. In a merge, the one trained on later data wins."""

    key = "model"

    def stamp(self) -> object:
        return self._store().current

    def read(self) -> Entry | None:
        if (model_id := self._store().current) is None:
            return None
        return model_entry(model_id, self._store().read(model_id))

    def adopt(self, theirs: Entry, *, merge: bool) -> None:
        if merge and (ours := self.read()) is not None:
            our_until, their_until = self._until(ours), self._until(theirs)
            if our_until and their_until and our_until > their_until:
                return
        self._store().add(theirs.digest.rpartition("-")[0], _model_files(theirs))

    def _store(self) -> ModelStore:
        return self._workspace.models

    def _until(self, entry: Entry) -> pd.Timestamp | None:
        return model_from(entry).until


class SharedCrowdModel(SharedModel):
    """The crowd model in use, which is shared in the same way."""

    key = "crowd_model"

    def _store(self) -> ModelStore:
        return crowd_models(self._workspace)

    def _until(self, entry: Entry) -> pd.Timestamp | None:
        return crowd_model_from(entry).until


def model_entry(model_id: str, files: dict[str, str]) -> Entry:
    """A model's files as an entry, with its id as the digest."""
    return Entry(model_id, zstandard.compress(msgspec.json.encode(files)))


def model_from(entry: Entry) -> HourlyModel:
    return HourlyModel.from_files(entry.digest, _model_files(entry))


def crowd_model_from(entry: Entry | None) -> CrowdModel:
    """The model in an entry, or the fixed formula if the cluster has none."""
    return FORMULA if entry is None else CrowdModel.from_files(entry.digest, _model_files(entry))


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _entry_of(content: bytes) -> Entry:
    return Entry(digest(content), content)


def _model_files(entry: Entry) -> dict[str, str]:
    return msgspec.json.decode(zstandard.decompress(entry.content), type=dict[str, str])
