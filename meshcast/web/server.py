"""Runs the web app on a socket until SIGINT or SIGTERM."""

import signal
import socket

import uvicorn

from meshcast.errors import MeshcastError
from meshcast.stream.embedded import Service
from meshcast.web.app import create_app

_DRAIN_SECONDS = 10


def listen(host: str, port: int) -> socket.socket:
    """Bound before any slow work, so that a taken port is reported at once."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (")[0]
        raise MeshcastError(
            f"Cannot listen on {host} port {port}: {cause}. Try another --port."
        ) from None


def address(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def serve(service: Service, listener: socket.socket) -> None:
    config = uvicorn.Config(
        create_app(service),
        log_config=None,
        log_level="warning",
        access_log=False,
        timeout_graceful_shutdown=_DRAIN_SECONDS,
    )
    server = uvicorn.Server(config)
    # uvicorn raises the signal again once it has drained; the service must still get to finish.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, server.handle_exit)
    server.run([listener])
