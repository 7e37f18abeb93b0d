"""`serve` and `demo`."""

import logging
import os
import sys
import tempfile
import threading
import webbrowser
from argparse import Namespace
from contextlib import closing
from functools import partial
from pathlib import Path

from meshcast.alerts.alert import alert_from_json
from meshcast.alerts.delivery.channels import secrets_of
from meshcast.cli.output.logs import start_logging
from meshcast.cli.output.summaries import tick_line
from meshcast.cli.output.terminal import progress, say
from meshcast.demo.run import prepare, stream
from meshcast.demo.tour import tour
from meshcast.errors import DamagedFileError, MeshcastError
from meshcast.recovery.check import inspect
from meshcast.stream.embedded.service import EmbeddedService
from meshcast.stream.runtime.service import Service
from meshcast.web.admin.first_run import is_unused
from meshcast.web.admin.state import AdminState
from meshcast.web.host import Host
from meshcast.web.server import address, browser_address, is_exposed, listen, serve, serve_app
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.tokens import Tokens

log = logging.getLogger(__name__)

_PRINTED_ALERTS_PER_TICK = 4


def run_serve(args: Namespace) -> None:
    start_logging(args.log_format, logging.INFO)
    if args.role and not args.kafka:
        raise MeshcastError("--role goes with --kafka.")
    with (
        listen(args.host, args.port) as listener,
        tempfile.TemporaryDirectory() as scratch,
        closing(AdminState()) as admin,
    ):
        exposed = is_exposed(listener)
        new_service = partial(_new_service, args, Path(scratch), exposed=exposed)
        needs_workspace = not args.kafka and is_unused(args.workspace)
        service = None if needs_workspace else new_service()
        host = Host(args.workspace, new_service, admin, exposed=exposed)
        with host.running(service):
            log.info("Serving %s", address(listener))
            link = f"{browser_address(listener)}/setup?claim={admin.claim.code}"
            if service is None:
                log.info("To set up %s, open this link. It works once: %s", args.workspace, link)
                _open_browser(link)
            elif not args.kafka and _has_no_tokens(service.workspace):
                log.info("To change settings in a browser, open this link. It works once: %s", link)
            serve_app(host, listener)


def _new_service(args: Namespace, scratch: Path, *, exposed: bool) -> Service:
    """A service with the workspace's settings as they are now."""
    service: Service
    if args.kafka:
        # Kafka is slow to import.
        from meshcast.cli.commands.kafka import join_cluster  # noqa: PLC0415

        service = join_cluster(args, Path(tempfile.mkdtemp(dir=scratch)))
    else:
        workspace = WorkspaceDir(args.workspace, quiet=True)
        service = EmbeddedService(workspace, may_play_back=args.clock == "auto")
    _log_problems(service.workspace)
    try:
        _check_access(service.workspace, exposed=exposed)
    except MeshcastError:
        service.close()
        raise
    return service


def _has_no_tokens(workspace: WorkspaceDir) -> bool:
    try:
        return not Tokens(workspace.folder).are_required()
    except DamagedFileError:
        return False


def _open_browser(link: str) -> None:
    """Only for a person at a desktop. Elsewhere a text browser might take over the terminal."""
    has_desktop = sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys()
    if sys.stderr.isatty() and has_desktop:
        threading.Thread(target=webbrowser.open, args=[link], daemon=True).start()


def _log_problems(workspace: WorkspaceDir) -> None:
    """Damage does not stop the service, which carries on with whatever is whole."""
    report = inspect(workspace)
    for problem in report.problems:
        log.error("%s", problem)
    for warning in report.warnings:
        log.warning("%s", warning)


def _check_access(workspace: WorkspaceDir, *, exposed: bool) -> None:
    """Refuses to listen beyond loopback with no valid token. Warns of channels with no secret."""
    if exposed and all(token.revoked for token in Tokens(workspace.folder).all().values()):
        raise MeshcastError(
            "Listening beyond loopback needs a token. Make one: meshcast token add --role admin"
        )
    for channel in workspace.settings.alerts.channels:
        try:
            secrets_of(channel, workspace.folder)
        except MeshcastError as error:
            log.warning("%s This process cannot send to it.", error)


def run_demo(args: Namespace) -> None:
    start_logging("text", logging.ERROR)
    say("This city is simulated. It shows how meshcast works, and nothing about its accuracy.")
    with listen("127.0.0.1", args.port) as listener, tempfile.TemporaryDirectory() as folder:
        say("Simulating five weeks of central Tokyo and training on them...")
        service, city = prepare(Path(folder), progress, args.language)
        results = service.workspace.results
        url = address(listener)

        def print_ticks() -> None:
            for issued in stream(service, city, args.speed):
                say(tick_line(issued, results.read(issued, issued)))
                for alert in map(alert_from_json, results.alerts(issued, _PRINTED_ALERTS_PER_TICK)):
                    say(f"    {alert.text[args.language]}")

        with service.running():
            say(f"\nOpen {url} now: the stadium at Suidobashi is about to let out.")
            say("That page leads to the rush, a known event, the week's roster and the crowd map.")
            say(f"Simulated time runs {args.speed:g} times faster. Ctrl-C stops it.\n")
            printer = threading.Thread(target=print_ticks)
            printer.start()
            try:
                serve(service, listener, tour)
            finally:
                service.stopping.set()
                printer.join()
