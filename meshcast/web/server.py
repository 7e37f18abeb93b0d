"""Runs the web app on a socket until SIGINT or SIGTERM."""

import ipaddress
import signal
import socket

import uvicorn

from meshcast.errors import MeshcastError
from meshcast.stream.runtime.service import Service
from meshcast.web.app import create_app

_DRAIN_SECONDS = 4


def listen(host: str, port: int) -> socket.socket:
    """Bound before any slow work, so that a taken port is reported at once."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
        # Without this a kept-alive connection waits 40 ms between a reply's head and its body.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return listener
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (")[0]
        raise MeshcastError(
            f"Cannot listen on {host} port {port}: {cause}. Try another --port."
        ) from None


def address(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def is_exposed(listener: socket.socket) -> bool:
    return not ipaddress.ip_address(listener.getsockname()[0]).is_loopback


def serve(service: Service, listener: socket.socket) -> None:
    config = uvicorn.Config(
        create_app(service, exposed=is_exposed(listener)),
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
