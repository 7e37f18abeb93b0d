"""A folder on an SFTP server. Needs the extra `sftp`."""

import logging
import stat
from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import BinaryIO
from urllib.parse import unquote, urlsplit

import paramiko

from meshcast.sources.failures import Reason, SourceError
from meshcast.sources.folder.base import RemoteFile, RemoteFolder
from meshcast.sources.http import TIMEOUT_SECONDS
from meshcast.sources.source import Context

# It logs a traceback for each failed connection, which is reported as the source's failure anyway.
logging.getLogger("paramiko").setLevel(logging.CRITICAL)

_MOST_DEPTH = 10  # of subfolders
_READS_IN_FLIGHT = 64  # of 32 kB each; enough to hide a distant server's delay


class _OnlyFingerprint(paramiko.MissingHostKeyPolicy):  # type: ignore[misc]
    """Refuses a server that no file lists, unless it has the fingerprint that the user gave."""

    def __init__(self, fingerprint: str | None) -> None:
        self._fingerprint = fingerprint

    def missing_host_key(self, client: object, hostname: str, key: paramiko.PKey) -> None:
        if key.fingerprint != (self._fingerprint or "").rstrip("="):
            raise _untrusted(hostname, key)


class SftpFolder(RemoteFolder):
    """sftp://USER@HOST[:PORT]/FOLDER. The server's key is checked before any secret is sent."""

    errors = (OSError, EOFError, paramiko.SSHException, paramiko.SFTPError)

    def __init__(self, context: Context) -> None:
        self._folder = unquote(urlsplit(context.options["path"]).path) or "."
        self._client = paramiko.SSHClient()
        try:
            self._connect(context)
        except BaseException:
            self._client.close()
            raise

    def files(self) -> Iterator[RemoteFile]:
        return self._files_under("")

    def open(self, file: RemoteFile) -> AbstractContextManager[BinaryIO]:
        content = self._sftp.open(f"{self._folder.rstrip('/')}/{file.path}", "rb")
        content.prefetch(file.size, _READS_IN_FLIGHT)
        return content  # type: ignore[no-any-return]

    def close(self) -> None:
        self._client.close()

    def _connect(self, context: Context) -> None:
        options = context.options
        address = urlsplit(options["path"])
        self._client.set_missing_host_key_policy(_OnlyFingerprint(options["host_key"]))
        try:
            if not options["host_key"]:  # None reads the user's own ~/.ssh/known_hosts
                self._client.load_system_host_keys(_expanded(options["known_hosts"]))
            self._client.connect(
                address.hostname,
                address.port or 22,
                unquote(address.username or ""),
                password=context.secret() or None,
                key_filename=_expanded(options["key_file"]),
                allow_agent=False,
                look_for_keys=False,
                timeout=TIMEOUT_SECONDS,
                channel_timeout=TIMEOUT_SECONDS,
            )
            self._sftp = self._client.open_sftp()
        except paramiko.BadHostKeyException as error:
            raise _untrusted(error.hostname, error.key) from None
        except paramiko.AuthenticationException:
            raise SourceError(Reason.DENIED, f"{address.hostname} refuses the login.") from None
        except self.errors as error:
            cause = f"No connection was made to {address.hostname}: {error}."
            raise SourceError(Reason.UNREACHABLE, cause) from None
        self._sftp.get_channel().settimeout(TIMEOUT_SECONDS)

    def _files_under(self, prefix: str) -> Iterator[RemoteFile]:
        for entry in self._sftp.listdir_attr(f"{self._folder.rstrip('/')}/{prefix}"):
            path = prefix + entry.filename
            mode = entry.st_mode or stat.S_IFREG
            if stat.S_ISREG(mode):
                yield RemoteFile(path, entry.st_size or 0, entry.st_mtime or 0)
            elif stat.S_ISDIR(mode) and path.count("/") < _MOST_DEPTH:
                yield from self._files_under(f"{path}/")


def _expanded(path: str | None) -> str | None:
    return str(Path(path).expanduser()) if path else None


def _untrusted(host: str, key: paramiko.PKey) -> SourceError:
    return SourceError(
        Reason.SETTINGS,
        f"{host} has the host key {key.fingerprint}, which is not trusted. Nothing was sent to it.",
        remedy="Ask the server's operator for its fingerprint. If it is this one, connect with "
        "--host-key and that fingerprint.",
    )
