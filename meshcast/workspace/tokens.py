"""Access tokens. Only their hashes are stored, and a revoked one stays on record."""

import hashlib
import secrets
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

import msgspec
from filelock import FileLock

from meshcast.errors import MeshcastError, StorageError
from meshcast.workspace.storage.files import write_text

Role = Literal["admin", "reader", "feed", "site"]


class Token(msgspec.Struct, frozen=True):
    """What is stored of a token. `site` is set for the role `site` alone."""

    hash: str
    role: Role
    site: str | None
    name: str
    created: datetime
    revoked: bool = False

    @property
    def id(self) -> str:
        return self.hash[:8]


class Tokens:
    """A workspace's `tokens.json`."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "tokens.json"
        # The file's stamp and contents when it was last read; one value, as threads share it.
        self._cached: tuple[object, dict[str, Token]] = None, {}

    def all(self) -> dict[str, Token]:
        """By hash. The file is read again whenever it changes, so a revocation holds at once."""
        try:
            status = self._path.stat()
            if (stamp := (status.st_ino, status.st_mtime_ns, status.st_size)) != self._cached[0]:
                tokens = msgspec.json.decode(self._path.read_bytes(), type=list[Token])
                self._cached = stamp, {token.hash: token for token in tokens}
        except FileNotFoundError:
            return {}
        except msgspec.MsgspecError:
            raise StorageError(f"{self._path} is damaged. Restore it from a backup.") from None
        return self._cached[1]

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

    def merge(self, others: Iterable[Token]) -> None:
        """Add tokens and revocations. A revoked token never becomes valid again."""
        with FileLock(self._path.with_suffix(".lock")):
            tokens = dict(self.all())
            tokens |= {new.hash: new for new in others if new.revoked or new.hash not in tokens}
            ordered = sorted(tokens.values(), key=lambda token: (token.created, token.hash))
            write_text(self._path, msgspec.json.format(msgspec.json.encode(ordered).decode()))


def _hash(secret: str) -> str:
    # A secret is 256 random bits, so it needs no salt and no slow hash.
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
