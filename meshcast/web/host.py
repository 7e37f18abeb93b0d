"""Keeps `serve` in step with its workspace, on a socket that stays open throughout.

Without a workspace it shows the first page of the set-up. Once there is one it starts the service,
and whenever `meshcast.toml` changes it replaces the service with one that has the new settings.
Requests wait during that, so none is answered by a service that is stopping. If the new service
cannot start, that is tried again.
"""

import asyncio
import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from meshcast.errors import MeshcastError
from meshcast.stream.runtime.service import Service
from meshcast.web.admin.first_run import create_first_run_app
from meshcast.web.admin.state import AdminState
from meshcast.web.app import create_app
from meshcast.workspace.settings import Settings, read_settings
from meshcast.workspace.storage.damage import SETTINGS_FILE

log = logging.getLogger(__name__)

_WATCH_SECONDS = 0.2  # between two looks at the settings file
_WAIT_SECONDS = 0.02  # between two looks at whether a wait is over
_DRAIN_SECONDS = 10  # for open requests, before their service is stopped all the same
_FIRST_RETRY_SECONDS = 2  # after a service has failed to start; it doubles with each failure
_LONGEST_RETRY_SECONDS = 120
_STUCK_SECONDS = 300  # a replacement that takes longer no longer counts as alive


class Host:
    """An ASGI app that passes each request to the current service's app."""

    def __init__(
        self, folder: Path, new_service: Callable[[], Service], admin: AdminState, *, exposed: bool
    ) -> None:
        self._path = folder / SETTINGS_FILE
        self._new_service = new_service
        self._admin = admin
        self._exposed = exposed
        self._app: ASGIApp = create_first_run_app(folder, admin.claim)
        self._settings: Settings | None = None  # of the running service
        self._followed: object = None  # the stamp of the file as it was last acted on
        self._looked_at = time.monotonic()  # at the file
        self._is_replacing = False
        self._retry_at = math.inf
        self._retry_seconds = _FIRST_RETRY_SECONDS
        self._open_requests = 0
        self._service_scope = ExitStack()

    @contextmanager
    def running(self, service: Service | None) -> Iterator[None]:
        """Run `service`, or wait for a workspace if it is None, until the block ends."""
        stopping = threading.Event()
        watcher = threading.Thread(target=self._watch, args=[stopping], name="settings")
        with self._service_scope:
            if service is not None:
                self._start(service)
            watcher.start()
            try:
                yield
            finally:
                stopping.set()
                watcher.join()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return
        # A liveness probe that had to wait would get the process killed in mid-change.
        is_stuck = time.monotonic() - self._looked_at > _STUCK_SECONDS
        if scope["path"] == "/healthz" and self._is_changing() and not is_stuck:
            await JSONResponse({"status": "ok"})(scope, receive, send)
            return
        # Counted before the check, so that the watcher never sees zero while one slips through.
        self._open_requests += 1
        try:
            while self._is_changing():
                self._open_requests -= 1
                try:
                    await asyncio.sleep(_WAIT_SECONDS)
                finally:
                    self._open_requests += 1
            await self._app(scope, receive, send)
        finally:
            self._open_requests -= 1

    def _is_changing(self) -> bool:
        return self._is_replacing or self._stamp() != self._followed

    def _watch(self, stopping: threading.Event) -> None:
        while True:
            self._looked_at = time.monotonic()
            stamp = self._stamp()
            if stamp != self._followed:
                self._retry_seconds = _FIRST_RETRY_SECONDS
            try:
                is_due = stamp != self._followed or self._looked_at >= self._retry_at
                if is_due and stamp is not None:
                    self._follow()
            except (MeshcastError, OSError) as error:
                log.error("%s %s", error, self._state_after_failure())
            except Exception:
                log.exception("The new settings were not applied. %s", self._state_after_failure())
            self._followed = stamp
            if stopping.wait(_WATCH_SECONDS):
                return

    def _follow(self) -> None:
        self._retry_at = math.inf
        # With no service running, an attempt is repeated even while the file has a mistake.
        if self._settings is not None:
            settings = read_settings(self._path)
            # The service follows changes of its sources by itself, without a pause.
            if settings == self._settings.model_copy(update={"sources": settings.sources}):
                return
        try:
            self._replace_service()
        except Exception:
            self._retry_at = time.monotonic() + self._retry_seconds
            self._retry_seconds = min(2 * self._retry_seconds, _LONGEST_RETRY_SECONDS)
            raise
        log.info("Now using the settings in %s", self._path)

    def _replace_service(self) -> None:
        if self._stamp() != self._followed:
            self._drain()  # the request that changed the file may have more to store
        service = self._new_service()  # first, since it may refuse the settings
        self._is_replacing = True
        try:
            self._drain()
            self._settings = None
            self._service_scope.close()
            self._start(service)
        except Exception:
            self._service_scope.close()
            service.close()
            raise
        finally:
            self._is_replacing = False

    def _drain(self) -> None:
        deadline = time.monotonic() + _DRAIN_SECONDS
        while self._open_requests and time.monotonic() < deadline:
            time.sleep(_WAIT_SECONDS)

    def _state_after_failure(self) -> str:
        if self._settings is None:
            return "No forecasts are made until the service starts. It will be tried again."
        retry = " The new ones will be tried again." if self._retry_at < math.inf else ""
        return f"The settings in use stay as they were.{retry}"

    def _start(self, service: Service) -> None:
        self._service_scope.enter_context(service.running())
        self._app = create_app(service, exposed=self._exposed, admin=self._admin)
        self._settings = service.workspace.settings
        self._path = service.workspace.folder / SETTINGS_FILE

    def _stamp(self) -> object:
        try:
            status = self._path.stat()
        except OSError:
            return None
        return status.st_ino, status.st_mtime_ns, status.st_size
