"""What workspaces share through the catalogue, and how each thing is read and adopted."""

import hashlib
from abc import ABC, abstractmethod

import msgspec
import numpy as np
import pandas as pd
import zstandard

from meshcast.models.hourly.model import HourlyModel
from meshcast.workspace import zone_store
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import Kind
from meshcast.workspace.storage.packing import pack, unpack
from meshcast.workspace.tokens import Token, Tokens
from meshcast.workspace.watched import places_stamp


class Entry(msgspec.Struct):
    digest: str  # equal for equal contents, in any workspace
    content: bytes


class Shared(ABC):
    key: str

    def __init__(self, workspace: WorkspaceDir) -> None:
        self._workspace = workspace

    @abstractmethod
    def stamp(self) -> object:
        """Cheap, and different after any change."""

    @abstractmethod
    def read(self) -> Entry | None: ...

    @abstractmethod
    def adopt(self, theirs: Entry, *, first_contact: bool) -> None:
        """At first contact, nothing that only this workspace has may be lost."""


class SharedTable(Shared):
    def __init__(self, workspace: WorkspaceDir, kind: Kind) -> None:
        super().__init__(workspace)
        self.key, self._kind = kind.name, kind

    def stamp(self) -> object:
        extent = self._workspace.history.extent(self._kind)
        return self._workspace.history.revision, extent and extent.rows

    def read(self) -> Entry | None:
        rows = self._workspace.history.read(self._kind)
        hashes = pd.util.hash_pandas_object(rows, index=False).to_numpy()
        return Entry(digest(np.sort(hashes).tobytes()), pack(rows)) if len(rows) else None

    def adopt(self, theirs: Entry, *, first_contact: bool) -> None:
        self._workspace.history.write({self._kind: self._kind.conform(unpack(theirs.content))}, {})


class Zones(Shared):
    key = "zones"

    def stamp(self) -> object:
        return places_stamp(self._workspace)

    def read(self) -> Entry | None:
        path = self._workspace.folder / zone_store.FILE
        return Entry(digest(text := path.read_bytes()), text) if path.exists() else None

    def adopt(self, theirs: Entry, *, first_contact: bool) -> None:
        zones = zone_store.zones_from(theirs.content.decode())
        if first_contact:
            zone_store.add_zones(self._workspace.folder, zones)
        else:
            zone_store.change_zones(self._workspace.folder, lambda _: zones)


class AccessTokens(Shared):
    key = "tokens"

    def __init__(self, workspace: WorkspaceDir) -> None:
        self._tokens = Tokens(workspace.folder)

    def stamp(self) -> object:
        return self._tokens.all()

    def read(self) -> Entry | None:
        tokens = list(self._tokens.all().values())
        return Entry(digest(content := msgspec.json.encode(tokens)), content) if tokens else None

    def adopt(self, theirs: Entry, *, first_contact: bool) -> None:
        self._tokens.merge(msgspec.json.decode(theirs.content, type=list[Token]))


class Model(Shared):
    key = "model"

    def stamp(self) -> object:
        return self._workspace.models.current

    def read(self) -> Entry | None:
        if (model_id := self._workspace.models.current) is None:
            return None
        return model_entry(model_id, self._workspace.models.read(model_id))

    def adopt(self, theirs: Entry, *, first_contact: bool) -> None:
        if first_contact and (ours := self.read()) is not None:
            until = [model_from(entry).until for entry in (ours, theirs)]
            if until[0] and until[1] and until[0] > until[1]:
                return
        self._workspace.models.add(theirs.digest.rpartition("-")[0], _files(theirs))


def model_entry(model_id: str, files: dict[str, str]) -> Entry:
    return Entry(model_id, zstandard.compress(msgspec.json.encode(files)))


def model_from(entry: Entry) -> HourlyModel:
    return HourlyModel.from_files(entry.digest, _files(entry))


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _files(entry: Entry) -> dict[str, str]:
    return msgspec.json.decode(zstandard.decompress(entry.content), type=dict[str, str])
