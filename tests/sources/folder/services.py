"""An S3 bucket and an SFTP server on loopback, each serving a local folder."""

import socket
import threading
from datetime import UTC, datetime
from email.utils import format_datetime
from urllib.parse import unquote
from xml.sax.saxutils import escape

import paramiko

from tests.support.service import MockService, Response


class Bucket(MockService):
    """ListObjectsV2, two keys a page, and ranged GetObject. Signatures are not verified."""

    def __init__(self, folder, access_key):
        super().__init__()
        self._folder = folder
        self._access_key = access_key

    def answer(self, request):
        if f"Credential={self._access_key}/" not in request.headers.get("Authorization", ""):
            return Response(b"<Error><Code>AccessDenied</Code><Message>No</Message></Error>", 403)
        if "list-type" in request.query:
            return self._listing(request.query)
        path = self._folder / unquote(request.path).removeprefix("/bucket/")
        content = path.read_bytes()
        headers = {"Last-Modified": format_datetime(_modified(path), usegmt=True)}
        if "Range" not in request.headers:
            return Response(content, headers=headers)
        first, last = map(int, request.headers["Range"].removeprefix("bytes=").split("-"))
        headers["Content-Range"] = f"bytes {first}-{last}/{len(content)}"
        return Response(content[first : last + 1], 206, headers)

    def _listing(self, query):
        files = {p.relative_to(self._folder).as_posix(): p for p in self._folder.rglob("*.*")}
        keys = sorted(key for key in files if key.startswith(query.get("prefix", "")))
        start = int(query.get("continuation-token", 0))
        entries = "".join(
            f"<Contents><Key>{escape(key)}</Key><Size>{files[key].stat().st_size}</Size>"
            f"<LastModified>{_modified(files[key]):%Y-%m-%dT%H:%M:%S.000Z}</LastModified></Contents>"
            for key in keys[start : start + 2]
        )
        if start + 2 < len(keys):
            entries += "<IsTruncated>true</IsTruncated>"
            entries += f"<NextContinuationToken>{start + 2}</NextContinuationToken>"
        return Response(f"<ListBucketResult>{entries}</ListBucketResult>".encode())


def _modified(path):
    return datetime.fromtimestamp(path.stat().st_mtime, UTC)


class SftpServer(paramiko.ServerInterface):
    """It takes one password, and notes every password that it is sent."""

    def __init__(self, folder, password):
        self.key = paramiko.ECDSAKey.generate()
        self.passwords = []
        self._folder = folder
        self._password = password
        self._socket = socket.create_server(("127.0.0.1", 0))
        self._transports = []
        self.port = self._socket.getsockname()[1]

    def check_auth_password(self, username, password):
        self.passwords.append(password)
        return paramiko.AUTH_SUCCESSFUL if password == self._password else paramiko.AUTH_FAILED

    def check_channel_request(self, kind, chanid):
        return paramiko.OPEN_SUCCEEDED

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._socket.shutdown(socket.SHUT_RDWR)
        self._socket.close()
        for transport in self._transports:
            transport.close()

    def _accept(self):
        while True:
            try:
                connection, _ = self._socket.accept()
            except OSError:
                return
            transport = paramiko.Transport(connection)
            self._transports.append(transport)
            transport.add_server_key(self.key)
            transport.set_subsystem_handler("sftp", paramiko.SFTPServer, _ReadOnly, self._folder)
            transport.start_server(threading.Event(), self)


class _ReadOnly(paramiko.SFTPServerInterface):
    def __init__(self, server, folder):
        super().__init__(server)
        self._folder = folder

    def list_folder(self, path):
        entries = (self._folder / path.lstrip("/")).iterdir()
        return [paramiko.SFTPAttributes.from_stat(entry.stat(), entry.name) for entry in entries]

    def open(self, path, flags, attr):
        handle = paramiko.SFTPHandle(flags)
        handle.readfile = (self._folder / path.lstrip("/")).open("rb")
        return handle
