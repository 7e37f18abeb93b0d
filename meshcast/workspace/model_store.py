"""Stored models: a folder each, and one small file that says which is in use."""

import hashlib
import json
import shutil
import uuid
from collections.abc import Mapping
from pathlib import Path

from filelock import FileLock

from meshcast.errors import MeshcastError
from meshcast.workspace.storage.files import sync, write_text

KEPT_MODELS = 5  # the one in use, and a month of weekly retrainings to roll back to
_CHECKSUMS = "checksums.json"


class ModelStore:
    """The stored models of one kind. Each is a set of text files, checked against checksums."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lineage = folder / "in-use.json"

    def lineage(self) -> list[str]:
        """The model in use, then those before it, newest first."""
        try:
            return [str(name) for name in json.loads(self._lineage.read_text(encoding="utf-8"))]
        except FileNotFoundError:
            return []
        except (ValueError, TypeError):
            raise MeshcastError(f"{self._lineage} is damaged. Delete it and train again.") from None

    @property
    def current(self) -> str | None:
        """The id of the model in use."""
        return next(iter(self.lineage()), None)

    def add(self, label: str, files: Mapping[str, str]) -> str:
        """Store a model and put it in use. Its id comes from its label and its contents."""
        checksums = {name: _checksum(text.encode()) for name, text in files.items()}
        model_id = f"{label}-{_checksum(json.dumps(checksums, sort_keys=True).encode())[:8]}"
        self._folder.mkdir(parents=True, exist_ok=True)
        with FileLock(self._folder / "write.lock"):
            before = self.lineage()
            try:
                self._write(model_id, {**files, _CHECKSUMS: json.dumps(checksums)})
                self._set_lineage([model_id, *(old for old in before if old != model_id)])
            finally:  # after a failure too, so that a full disk gets its space back
                self._remove_unlisted_models()
        return model_id

    def read(self, model_id: str) -> dict[str, str]:
        """A model's files, by name. Raises `MeshcastError` if any is damaged."""
        folder = self._folder / model_id
        try:
            checksums = json.loads((folder / _CHECKSUMS).read_bytes())
            files = {name: (folder / name).read_bytes() for name in checksums}
            damaged = [name for name in files if _checksum(files[name]) != checksums[name]]
        except (FileNotFoundError, ValueError, TypeError):
            damaged = ["a file is missing or unreadable"]
        if damaged:
            raise MeshcastError(
                f"The model in {folder} is damaged ({damaged[0]}). "
                "Run `meshcast train`, or `meshcast rollback` for the one before it."
            )
        return {name: content.decode() for name, content in files.items()}

    def roll_back(self) -> str:
        """Put the previous model in use. The one it replaces goes to the end of the line."""
        if len(self.lineage()) < 2:
            raise MeshcastError("There is no earlier model to go back to.")
        with FileLock(self._folder / "write.lock"):
            rejected, previous, *older = self.lineage()
            self.read(previous)
            self._set_lineage([previous, *older, rejected])
        return previous

    def _write(self, model_id: str, files: Mapping[str, str]) -> None:
        scratch = self._folder / f".{uuid.uuid4().hex}"
        scratch.mkdir()
        for name, text in files.items():
            (scratch / name).write_bytes(text.encode())
            sync(scratch / name)
        (self._folder / model_id).mkdir(exist_ok=True)
        for path in sorted(scratch.iterdir()):
            path.replace(self._folder / model_id / path.name)
        sync(self._folder / model_id)

    def _set_lineage(self, lineage: list[str]) -> None:
        write_text(self._lineage, json.dumps(lineage[:KEPT_MODELS]))

    def _remove_unlisted_models(self) -> None:
        kept = self.lineage()
        for folder in self._folder.iterdir():
            if folder.is_dir() and folder.name not in kept:
                shutil.rmtree(folder)


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
