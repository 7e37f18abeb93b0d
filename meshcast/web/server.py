"""Runs the web app on a socket until SIGINT or SIGTERM."""

import ipaddress
import signal
import socket

import uvicorn
from starlette.types import ASGIApp

from meshcast.errors import MeshcastError
from meshcast.stream.runtime.service import Service
from meshcast.web.app import create_app
from meshcast.web.tour import Tour

_DRAIN_SECONDS = 4  # how long open requests may take to finish after a stop signal


def listen(host: str, port: int) -> socket.socket:
    """Opens the socket. Call it before any slow work, so that a taken port is reported at once."""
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
    """The URL at which the socket is reached."""
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def browser_address(listener: socket.socket) -> str:
    """Like `address`, but loopback for a socket that listens on every address."""
    host, port = listener.getsockname()[:2]
    is_everywhere = ipaddress.ip_address(host).is_unspecified
    return f"http://localhost:{port}" if is_everywhere else address(listener)


def is_exposed(listener: socket.socket) -> bool:
    """Whether the socket listens beyond loopback."""
    return not ipaddress.ip_address(listener.getsockname()[0]).is_loopback


def serve(service: Service, listener: socket.socket, tour: Tour | None = None) -> None:
    """`serve_app`, for one service that never changes."""
    serve_app(create_app(service, exposed=is_exposed(listener), tour=tour), listener)


def serve_app(app: ASGIApp, listener: socket.socket) -> None:
    """Answers requests until SIGINT or SIGTERM, and then returns."""
    config = uvicorn.Config(
        app,
        lifespan="off",
        log_config=None,
        log_level="warning",
        access_log=False,
        timeout_graceful_shutdown=_DRAIN_SECONDS,
    )
    server = uvicorn.Server(config)
    # uvicorn raises the signal again after shutting down. With the default handlers that would end
    # the process before the caller has stopped the service.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, server.handle_exit)
    server.run([listener])
