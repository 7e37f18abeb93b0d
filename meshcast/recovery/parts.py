"""The kinds of thing that a workspace stores, and how each is checked, repaired and copied."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from meshcast.errors import StorageError
from meshcast.workspace.model_store import ModelStore
from meshcast.workspace.secrets import SECRETS_FILE, store_secrets, stored_secrets
from meshcast.workspace.storage.damage import Damage, set_aside
from meshcast.workspace.storage.database import Database
from meshcast.workspace.storage.spared import PARSE_ERRORS, SparedFile
from meshcast.workspace.tokens import Tokens

# By its place in the workspace, the path at which a file's contents can be read.
Copies = dict[Path, Path]


class Part(ABC):
    """One or more files of a workspace that are checked, repaired and backed up together."""

    needs_serve_stopped = False  # for `repair`
    is_secret = False  # and so left out of backups, unless asked for

    @abstractmethod
    def problems(self, *, thorough: bool) -> list[str]:
        """A sentence for each damaged file, with its remedy. Only `thorough` may be slow."""

    @abstractmethod
    def repair(self) -> list[str]:
        """Mend the problems, deleting nothing. Returns what was done and what is lost."""

    @abstractmethod
    def snapshot(self) -> AbstractContextManager[Copies]:
        """The files for a backup, which stay consistent until the block ends."""

    def obstacles_to_backup(self) -> list[str]:
        """The problems with which a backup would not be worth having."""
        return self.problems(thorough=True)


@dataclass
class SparedPart(Part):
    """A small file with a spare copy. `loss` says what follows if both are gone."""

    file: SparedFile[Any]
    loss: str

    def problems(self, *, thorough: bool) -> list[str]:
        return [str(damage)] if (damage := self.file.damage()) else []

    def repair(self) -> list[str]:
        if self.file.repair():
            return [f"{self.file.path} is back from its spare copy. Nothing is lost."]
        return [f"{self.file.path} had no whole spare copy. {self.loss}"]

    def snapshot(self) -> AbstractContextManager[Copies]:
        return nullcontext(_existing(self.file.path))


class TokensPart(SparedPart):
    """The hashes of the tokens. No repair opens the workspace."""

    def __init__(self, tokens: Tokens) -> None:
        super().__init__(tokens.file, "Make one: `meshcast token add --role admin`.")
        self._tokens = tokens

    def repair(self) -> list[str]:
        self._tokens.repair()
        if any(not token.revoked for token in self._tokens.all().values()):
            return [f"{self.file.path} is back from its spare copy. Nothing is lost."]
        return [f"{self.file.path} is whole again, but no token in it is valid. {self.loss}"]


@dataclass
class SecretsPart(Part):
    """The secrets that were typed into a page. They are kept in one place, so have no spare."""

    folder: Path
    is_secret = True

    def problems(self, *, thorough: bool) -> list[str]:
        path = self.folder / SECRETS_FILE
        if path.with_suffix(".lock").exists() and not path.exists():
            return [str(Damage(path, "is missing"))]
        try:
            stored_secrets(self.folder)
        except StorageError:
            return [str(Damage(path, "is damaged"))]
        return []

    def repair(self) -> list[str]:
        if (path := self.folder / SECRETS_FILE).exists():
            set_aside(path)
        store_secrets(self.folder, {})
        return [f"The secrets in {path} are lost. Enter them again on the settings pages."]

    def snapshot(self) -> AbstractContextManager[Copies]:
        return nullcontext(_existing(self.folder / SECRETS_FILE))


@dataclass
class RenewablePart(Part):
    """Files that meshcast makes again by itself, so that only a garbled one is a problem."""

    folder: Path
    pattern: str  # a glob
    parse: Callable[[Path], object]  # returns None, or raises one of `PARSE_ERRORS`, if it cannot
    renewal: str  # a sentence on how the file comes back

    def problems(self, *, thorough: bool) -> list[str]:
        return [str(Damage(path, "is damaged")) for path in self._paths(whole=False)]

    def repair(self) -> list[str]:
        return [
            f"{path} is set aside as {set_aside(path)}. {self.renewal}"
            for path in self._paths(whole=False)
        ]

    def snapshot(self) -> AbstractContextManager[Copies]:
        return nullcontext(_existing(*self._paths(whole=True)))

    def obstacles_to_backup(self) -> list[str]:
        return []

    def _paths(self, *, whole: bool) -> list[Path]:
        paths = sorted(self.folder.glob(self.pattern))
        return [path for path in paths if self._is_whole(path) == whole]

    def _is_whole(self, path: Path) -> bool:
        try:
            return self.parse(path) is not None
        except PARSE_ERRORS:
            return False


@dataclass
class CopiedPart(Part):
    """A file that is only backed up, since whatever reads it checks it."""

    path: Path

    def problems(self, *, thorough: bool) -> list[str]:
        return []

    def repair(self) -> list[str]:
        return []

    def snapshot(self) -> AbstractContextManager[Copies]:
        return nullcontext(_existing(self.path))


@dataclass
class ModelsPart(Part):
    """A store of models or plans. `renewal` is the command that makes a new one."""

    store: ModelStore
    renewal: str

    def problems(self, *, thorough: bool) -> list[str]:
        return [str(damage) for damage in self.store.damage()]

    def repair(self) -> list[str]:
        done = []
        if damage := self.store.lineage_damage():
            done.append(f"{damage.path} is rebuilt.")
        done += [
            f"{self.store.folder / name} is lost, and what was left of it is set aside."
            for name in self.store.repair()
        ]
        in_use = self.store.current
        outcome = f"{in_use} is in use." if in_use else f"None is left: run `{self.renewal}`."
        return [" ".join([*done, outcome])]

    @contextmanager
    def snapshot(self) -> Iterator[Copies]:
        with self.store.pinned() as paths:
            yield _existing(*paths)


@dataclass
class DatabasePart(Part):
    """A SQLite file. `describe_loss` is called after a repair, to say what is gone."""

    database: Database
    describe_loss: Callable[[], str]
    needs_serve_stopped = True

    def problems(self, *, thorough: bool) -> list[str]:
        return [str(damage)] if (damage := self.database.damage(thorough=thorough)) else []

    def repair(self) -> list[str]:
        self.database.salvage()
        return [f"{self.database.path} is rebuilt from what could be read. {self.describe_loss()}"]

    @contextmanager
    def snapshot(self) -> Iterator[Copies]:
        path = self.database.path
        if not path.exists():
            yield {}
            return
        # Beside the file, since the system's temporary folder may be in memory.
        with TemporaryDirectory(prefix=".backup-", dir=path.parent) as scratch:
            self.database.copy_to(Path(scratch) / path.name)
            yield {path: Path(scratch) / path.name}

    def obstacles_to_backup(self) -> list[str]:
        """A file that was lost and has started afresh is no obstacle."""
        damage = self.database.corruption(thorough=True)
        return [str(damage)] if damage else []


def _existing(*paths: Path) -> Copies:
    return {path: path for path in paths if path.is_file()}
