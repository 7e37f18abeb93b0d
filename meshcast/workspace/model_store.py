"""Stored models: a folder each, and one small file that says which is in use."""

import hashlib
import json
import math
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import msgspec
from filelock import FileLock

from meshcast.errors import DamagedFileError, MeshcastError
from meshcast.workspace.storage.damage import REPAIR_ADVICE, Damage, set_aside
from meshcast.workspace.storage.files import sync
from meshcast.workspace.storage.spared import SparedFile

KEPT_MODELS = 5  # the one in use, and a month of weekly retrainings to roll back to
_CHECKSUMS = "checksums.json"
_MODEL_FOLDERS = "*-" + "[0-9a-f]" * 8  # a label, and the start of a checksum
_REJECTED = "rejected"  # the folder of the models that were last rolled back
_COPY_SECONDS = 2  # folders written closer together than this may have been copied, in any order


class ModelStore:
    """The stored models of one kind. Each is a set of text files, checked against checksums.

    A model is deleted only when it drops off the end of a whole lineage, never for being unlisted.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._lineage = SparedFile(
            folder / "in-use.json", lambda text: msgspec.json.decode(text, type=list[str])
        )

    def lineage(self) -> list[str]:
        """The model in use, then those before it, newest first. Empty if the list is damaged."""
        try:
            return self._lineage.read() or []
        except DamagedFileError:
            return []

    @property
    def current(self) -> str | None:
        """The id of the model in use."""
        return next(iter(self.lineage()), None)

    def add(self, label: str, files: Mapping[str, str]) -> str:
        """Store a model and put it in use. Its id comes from its label and its contents."""
        checksums = {name: _checksum(text.encode()) for name, text in files.items()}
        model_id = f"{label}-{_checksum(json.dumps(checksums, sort_keys=True).encode())[:8]}"
        with self._lock():
            was_damaged = self._mend_lineage()
            before = self.lineage()
            if not before:
                self._set_lineage([])  # so that a crash leaves no model without a list
            lineage = [model_id, *(old for old in before if old != model_id)]
            kept = len(lineage) if was_damaged else KEPT_MODELS
            try:
                self._write(model_id, {**files, _CHECKSUMS: json.dumps(checksums)})
                self._set_lineage(lineage[:kept])
            finally:  # after a failure too, so that a full disk gets its space back
                for scratch in self.folder.glob(".*/"):
                    shutil.rmtree(scratch, ignore_errors=True)
            for dropped in set(lineage[kept:]) & set(self._stored()):
                shutil.rmtree(self.folder / dropped)
        return model_id

    def read(self, model_id: str) -> dict[str, str]:
        """A model's files, by name. Raises `MeshcastError` if any is damaged."""
        found = self._load(model_id)
        if isinstance(found, Damage):
            raise MeshcastError(
                f"The model in {self.folder / model_id} is damaged ({found.path.name}). "
                f"Run `meshcast train`, or `meshcast check --repair` for the one before it."
            )
        return found

    def roll_back(self) -> str:
        """Put the previous whole model in use. No later rollback returns to the one it replaces."""
        with self._lock():
            if damage := self.lineage_damage():
                raise MeshcastError(str(damage))
            lineage = self.lineage()
            whole = [name for name in lineage[1:] if not isinstance(self._load(name), Damage)]
            if not whole:
                advice = f" Those that are stored are damaged. {REPAIR_ADVICE}"
                raise MeshcastError(
                    f"There is no earlier model to go back to.{advice if lineage[1:] else ''}"
                )
            self._set_lineage([whole[0], *(name for name in lineage[1:] if name != whole[0])])
            self._reject(lineage[0])
        return whole[0]

    def reject_rolled_back(self) -> None:
        """Take out the models that a rollback under format 1 moved to the end of the lineage.

        Nothing marks them, but they were written later than a model that is listed before them.
        """
        stored = self._stored()
        oldest = math.inf
        rolled_back = []
        for name in (name for name in self.lineage() if name in stored):
            written = (self.folder / name).stat().st_mtime
            if written > oldest + _COPY_SECONDS:
                rolled_back.append(name)
            oldest = min(oldest, written)
        if rolled_back:
            with self._lock():
                self._set_lineage([name for name in self.lineage() if name not in rolled_back])
                for name in rolled_back:
                    self._reject(name)

    def lineage_damage(self) -> Damage | None:
        has_models = bool(self._stored())  # asked first, since the list is written first
        if has_models and not self._lineage.path.exists():
            return Damage(self._lineage.path, "is missing")
        return self._lineage.damage()

    def damage(self) -> list[Damage]:
        """What is wrong with the lineage, and with each model in it."""
        if damage := self.lineage_damage():
            return [damage]
        loaded = {name: self._load(name) for name in self.lineage()}
        # A model that another process dropped meanwhile is not damage.
        return [found for name in self.lineage() if isinstance(found := loaded.get(name), Damage)]

    def repair(self) -> list[str]:
        """Rebuild a damaged lineage, and set damaged models aside. Returns the ids of those."""
        with self._lock():
            self._mend_lineage()
            lineage = self.lineage()
            damaged = [name for name in lineage if isinstance(self._load(name), Damage)]
            self._set_lineage([name for name in lineage if name not in damaged])
            for name in set(damaged) & set(self._stored()):
                set_aside(self.folder / name)
        return damaged

    @contextmanager
    def pinned(self) -> Iterator[list[Path]]:
        """The files of the lineage and its models, which do not change until the block ends."""
        if not self._lineage.path.exists():
            yield []
            return
        with self._lock():
            folders = [self.folder / name for name in self.lineage()]
            yield [self._lineage.path, *(path for f in folders for path in sorted(f.iterdir()))]

    def _lock(self) -> FileLock:
        self.folder.mkdir(parents=True, exist_ok=True)
        return FileLock(self.folder / "write.lock")

    def _load(self, model_id: str) -> dict[str, str] | Damage:
        path = self.folder / model_id / _CHECKSUMS
        files = {}
        try:
            checksums = msgspec.json.decode(path.read_bytes(), type=dict[str, str])
            for name, checksum in checksums.items():
                path = self.folder / model_id / name
                if _checksum(content := path.read_bytes()) != checksum:
                    return Damage(path, "is damaged")
                files[name] = content.decode()
        except FileNotFoundError:
            return Damage(path, "is missing")
        except (ValueError, msgspec.DecodeError):
            return Damage(path, "is damaged")
        return files

    def _stored(self) -> list[str]:
        """The ids of the models that have a folder, listed or not."""
        return [path.name for path in self.folder.glob(_MODEL_FOLDERS) if path.is_dir()]

    def _mend_lineage(self) -> bool:
        """Restore a damaged lineage from its spare, or else the folders. Says whether it had to."""
        if self.lineage_damage() is None:
            return False
        if not self._lineage.repair():
            written = {name: (self.folder / name).stat().st_mtime_ns for name in self._stored()}
            self._set_lineage(sorted(written, key=lambda name: (written[name], name), reverse=True))
        return True

    def _reject(self, model_id: str) -> None:
        """Keep a model where its user can find it, and a rebuilt lineage cannot."""
        rejected = self.folder / _REJECTED
        rejected.mkdir(exist_ok=True)
        newest_first = sorted(rejected.iterdir(), key=lambda path: -path.stat().st_mtime_ns)
        for old in (*newest_first[KEPT_MODELS - 1 :], rejected / model_id):
            shutil.rmtree(old, ignore_errors=True)
        if model_id in self._stored():
            (self.folder / model_id).rename(rejected / model_id)

    def _write(self, model_id: str, files: Mapping[str, str]) -> None:
        scratch = self.folder / f".{uuid.uuid4().hex}"
        scratch.mkdir()
        for name, text in files.items():
            (scratch / name).write_bytes(text.encode())
            sync(scratch / name)
        (self.folder / model_id).mkdir(exist_ok=True)
        for path in sorted(scratch.iterdir()):
            path.replace(self.folder / model_id / path.name)
        sync(self.folder / model_id)

    def _set_lineage(self, lineage: list[str]) -> None:
        self._lineage.write(json.dumps(lineage))


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
