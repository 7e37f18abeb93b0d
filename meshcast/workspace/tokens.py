"""Access tokens. Only their hashes are stored, and a revoked one stays on record.

Once a workspace has had a token it needs one, until `clear`. If the file is lost, its spare copy
shows that there were tokens, and none is accepted until the file is repaired.
"""

import hashlib
import secrets
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

import msgspec
from filelock import FileLock

from meshcast.errors import DamagedFileError, MeshcastError
from meshcast.workspace.storage.files import write_text
from meshcast.workspace.storage.spared import SparedFile

Role = Literal["admin", "reader", "feed", "site"]


class Token(msgspec.Struct, frozen=True):
    """What is stored of a token. `site` is set for the role `site` alone."""

    hash: str
    role: Role
    site: str | None
    name: str
    created: datetime
    revoked: bool = False
    cleared: bool = False  # revoked, and no longer a reason to ask for tokens

    @property
    def id(self) -> str:
        return self.hash[:8]


class Tokens:
    """A workspace's `tokens.json`."""

    def __init__(self, folder: Path) -> None:
        self.file = SparedFile(folder / "tokens.json", _parse)
        self._lock_path = folder / "tokens.lock"
        # The file's stamp and contents when it was last read; one value, as threads share it.
        self._cached: tuple[object, dict[str, Token]] = None, {}

    def stamp(self) -> object:
        """A value that changes whenever the file does, whole or damaged."""
        try:
            status = self.file.path.stat()
        except FileNotFoundError:
            return self.file.spare_path.exists()
        return status.st_ino, status.st_mtime_ns, status.st_size

    def all(self) -> dict[str, Token]:
        """By hash. The file is read again whenever it changes, so a revocation holds at once.

        Raises `DamagedFileError` if it is lost or damaged.
        """
        if (stamp := self.stamp()) != self._cached[0]:
            self._cached = stamp, {token.hash: token for token in self.file.read() or ()}
        return self._cached[1]

    def are_required(self) -> bool:
        """Whether a request needs a token even on loopback. Raises like `all`."""
        return any(not token.cleared for token in self.all().values())

    def find(self, secret: str) -> Token | None:
        """The valid token with this secret, if any."""
        token = self.all().get(_hash(secret))
        return None if token is None or token.revoked else token

    def add(self, role: Role, site: str | None = None, name: str = "") -> tuple[Token, str]:
        """Make a token. Returns its secret too, which is not stored and cannot be shown again."""
        secret = f"mc_{secrets.token_urlsafe(32)}"
        token = Token(_hash(secret), role, site, name, datetime.now(UTC).replace(microsecond=0))
        self.merge([token])
        return token, secret

    def revoke(self, token_id: str) -> None:
        found = [token for token in self.all().values() if token.id == token_id]
        if not found:
            raise MeshcastError("There is no token with that id. `meshcast token list` shows them.")
        self.merge(msgspec.structs.replace(token, revoked=True) for token in found)

    def revoke_site(self, site: str) -> int:
        """Revoke a site's tokens. Returns how many were valid."""
        found = [token for token in self.all().values() if token.site == site and not token.revoked]
        if found:
            self.merge(msgspec.structs.replace(token, revoked=True) for token in found)
        return len(found)

    def clear(self) -> None:
        """Revoke every token, and stop asking for one on loopback."""
        if self.file.damage():
            self.repair()
        if tokens := self.all().values():
            self.merge(msgspec.structs.replace(old, revoked=True, cleared=True) for old in tokens)

    def merge(self, others: Iterable[Token]) -> None:
        """Add tokens and revocations, and repair a damaged file on the way.

        A token only ever goes from valid to revoked to cleared, so merges agree in any order.
        """
        with FileLock(self._lock_path):
            try:
                known = self.file.read() or []
            except DamagedFileError:
                spare = self.file.spare_text()
                known = [_stand_in()] if spare is None else _parse(spare)
            by_state = sorted([*others, *known], key=lambda token: (token.cleared, token.revoked))
            if tokens := {token.hash: token for token in by_state}:
                self.file.write(_text(tokens.values()))

    def repair(self) -> None:
        """Bring back the spare copy. Without one, no token is valid and one is still needed."""
        self.merge([])

    def remember_use(self) -> None:
        """Record that there have been tokens, even if their file is already lost."""
        with FileLock(self._lock_path):
            self.file.keep_spare()
            if not self.file.spare_path.exists():
                write_text(self.file.spare_path, _text([_stand_in()]))


def _stand_in() -> Token:
    """A revoked token in place of lost ones. It keeps the workspace closed, here and on Kafka."""
    now = datetime.now(UTC).replace(microsecond=0)
    return Token(secrets.token_hex(32), "reader", None, "(lost tokens)", now, revoked=True)


def _parse(text: str) -> list[Token]:
    if not (tokens := msgspec.json.decode(text, type=list[Token])):
        raise ValueError("tokens are never removed, so the list cannot be empty")
    return tokens


def _text(tokens: Iterable[Token]) -> str:
    ordered = sorted(tokens, key=lambda token: (token.created, token.hash))
    return msgspec.json.format(msgspec.json.encode(ordered).decode())


def _hash(secret: str) -> str:
    # A secret is 256 random bits, so it needs no salt and no slow hash.
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
