"""Finds the files of a folder that are new or have changed. It never changes the folder."""

import re
from collections.abc import Iterator
from contextlib import closing
from fnmatch import fnmatch
from functools import partial
from importlib import import_module
from pathlib import PurePosixPath
from urllib.parse import urlsplit

from meshcast.errors import listing
from meshcast.sources.failures import Reason, SourceError
from meshcast.sources.folder.arrow import local_path, open_local, open_s3
from meshcast.sources.folder.base import RemoteFile, RemoteFolder
from meshcast.sources.source import Cursor, InboxFile, Page, Source, Trial
from meshcast.workspace.schema import KINDS

QUIET_SECONDS = 1.0  # between two listings; a file that differs in them is still being written
_FILES_PER_PAGE = 20  # the cursor lists every file, so it is not written after each one
_UNFINISHED = (".part", ".tmp", ".crdownload", ".filepart")


class Folder(Source):
    """The cursor has the size and time of each file that has been fetched."""

    def check(self) -> Trial:
        with closing(self._open()) as folder:
            count = len(self._listed(folder))
        options = self.context.options
        paths = ["key_file", "known_hosts"] + ([] if self._is_remote else ["path"])
        absolute = {name: str(local_path(options[name])) for name in paths if options[name]}
        return Trial([f"It has {count:,} matching file{'' if count == 1 else 's'}."], absolute)

    def fetch(self, cursor: Cursor) -> Iterator[Page]:
        with closing(self._open()) as folder:
            listed = self._listed(folder)
            fetched = cursor.get("files", {})
            new = [file for file in listed if fetched.get(file.path) != [file.size, file.modified]]
            if not new:
                return
            self.http.pause(QUIET_SECONDS)
            unchanged = set(self._listed(folder))
            # Forget deleted files, so that the cursor does not grow for ever.
            cursor["files"] = {f.path: fetched[f.path] for f in listed if f.path in fetched}
            yield from self._pages(folder, [file for file in new if file in unchanged], cursor)

    def _pages(self, folder: RemoteFolder, new: list[RemoteFile], cursor: Cursor) -> Iterator[Page]:
        most_mb = self.context.workspace.settings.imports.max_file_mb
        too_large = [file for file in new if file.size > most_mb * 1_000_000]
        wanted = [file for file in new if file not in too_large]
        kind = KINDS.get(self.context.options["kind"])
        for start in range(0, len(wanted), _FILES_PER_PAGE):
            some = wanted[start : start + _FILES_PER_PAGE]
            cursor["files"] |= {file.path: [file.size, file.modified] for file in some}
            files = [InboxFile(_name(file), partial(folder.download, file), kind) for file in some]
            yield Page(cursor, files=files)
        if too_large:
            raise SourceError(
                Reason.SETTINGS,
                f"Over {most_mb:,} MB, and so not fetched: {listing(f.path for f in too_large)}.",
                remedy="Raise imports.max_file_mb, or leave such files out with --pattern.",
            )

    @property
    def _is_remote(self) -> bool:
        return bool(re.match(r"(?!file:)\w+://", self.context.options["path"]))

    def _open(self) -> RemoteFolder:
        if not self._is_remote:
            return open_local(self.context)
        address = urlsplit(self.context.options["path"])
        if address.password is not None:  # the path is not quoted, since it holds that password
            cause = "The folder's address holds a password, which would be saved in the settings."
            raise SourceError(Reason.SETTINGS, cause, remedy="Give it with --token-env instead.")
        if address.scheme == "s3":
            return open_s3(self.context)
        if address.scheme != "sftp" or not (address.hostname and address.username):
            cause = "A remote folder is s3://BUCKET/PREFIX or sftp://USER@HOST[:PORT]/FOLDER."
            raise SourceError(Reason.SETTINGS, cause)
        try:
            sftp = import_module("meshcast.sources.folder.sftp")
        except ImportError:
            remedy = "In meshcast's folder, run `pip install '.[sftp]'`."
            raise SourceError(Reason.SETTINGS, "SFTP is not installed.", remedy=remedy) from None
        folder: RemoteFolder = sftp.SftpFolder(self.context)
        return folder

    def _listed(self, folder: RemoteFolder) -> list[RemoteFile]:
        """The finished files that match, oldest first, so that later ones correct earlier ones."""
        try:
            files = list(folder.files())
        except folder.errors as error:
            cause = f"{self.context.options['path']} cannot be listed: {error}."
            raise SourceError(Reason.UNREACHABLE, cause) from None
        pattern = self.context.options["pattern"].lower()
        wanted = [f for f in files if _is_finished(f) and fnmatch(_name(f).lower(), pattern)]
        return sorted(wanted, key=lambda file: (file.modified, file.path))


def _is_finished(file: RemoteFile) -> bool:
    path = PurePosixPath(file.path)
    is_hidden = any(part.startswith((".", "~")) for part in path.parts)
    return file.size > 0 and not is_hidden and path.suffix.lower() not in _UNFINISHED


def _name(file: RemoteFile) -> str:
    """Without its folders, whichever separator the server uses."""
    return re.split(r"[/\\]", file.path)[-1]
