"""Local folders and S3 buckets, through Arrow's file systems."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import BinaryIO

from pyarrow import fs

from meshcast.sources.failures import Reason, SourceError
from meshcast.sources.folder.base import RemoteFile, RemoteFolder
from meshcast.sources.http import TIMEOUT_SECONDS
from meshcast.sources.source import Context


class ArrowFolder(RemoteFolder):
    """A folder on any of Arrow's file systems."""

    def __init__(self, file_system: fs.FileSystem, folder: str) -> None:
        self._file_system = file_system
        self._folder = folder.rstrip("/")

    def files(self) -> Iterator[RemoteFile]:
        for found in self._file_system.get_file_info(fs.FileSelector(self._folder, recursive=True)):
            if found.is_file:
                path = found.path.removeprefix(f"{self._folder}/")
                yield RemoteFile(path, found.size, found.mtime_ns / 1e9)

    def open(self, file: RemoteFile) -> AbstractContextManager[BinaryIO]:
        # Arrow would unpack a name like .gz by itself, past the import's limits.
        path = f"{self._folder}/{file.path}"
        stream: BinaryIO = self._file_system.open_input_stream(path, compression=None)
        return stream

    def close(self) -> None:
        """Arrow keeps no connection that needs ending."""


def open_local(context: Context) -> ArrowFolder:
    """Open the folder of the option `path`, which is on this machine."""
    folder = local_path(context.options["path"])
    inbox = context.workspace.inbox.resolve()
    if folder.is_relative_to(inbox) or inbox.is_relative_to(folder):
        raise SourceError(
            Reason.SETTINGS,
            f"{folder} overlaps the workspace's inbox, so its files would be fetched for ever.",
            remedy="Choose a folder outside the workspace.",
        )
    return ArrowFolder(fs.LocalFileSystem(), folder.as_posix())


def local_path(text: str) -> Path:
    """An absolute path, which means the same wherever the service is started."""
    return Path(text.removeprefix("file://")).expanduser().resolve()


def open_s3(context: Context) -> ArrowFolder:
    """Open s3://BUCKET/PREFIX. A base URL names another provider's endpoint."""
    options = context.options
    if options["aws_profile"]:
        login = {}
    else:
        # Otherwise the AWS library asks the cloud's metadata address, even where there is none.
        os.environ.setdefault("AWS_EC2_METADATA_DISABLED", "true")
        login = _keys(context)
    file_system = fs.S3FileSystem(
        region=options["region"],
        endpoint_override=context.http.base_url or None,
        connect_timeout=TIMEOUT_SECONDS,
        request_timeout=TIMEOUT_SECONDS,
        **login,
    )
    return ArrowFolder(file_system, options["path"].removeprefix("s3://"))


def _keys(context: Context) -> dict[str, object]:
    access_key = context.secret("access_key_env")
    secret_key = context.secret()
    if bool(access_key) != bool(secret_key):
        raise SourceError(
            Reason.SETTINGS,
            "S3 needs both an access key's id and its secret.",
            remedy="Connect with --access-key-env and --token-env, or neither for a public bucket.",
        )
    return (
        {"access_key": access_key, "secret_key": secret_key} if access_key else {"anonymous": True}
    )
