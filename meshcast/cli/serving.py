"""`serve` and `demo`."""

import ipaddress
import logging
import tempfile
import threading
from argparse import Namespace
from pathlib import Path

from meshcast.cli.summaries import tick_line
from meshcast.cli.terminal import progress, say
from meshcast.demo.run import prepare, stream
from meshcast.stream.embedded import Service
from meshcast.web.server import address, listen, serve
from meshcast.workspace.store import Store


def run_serve(args: Namespace) -> None:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    service = Service(Store(args.workspace), may_play_back=args.clock == "auto")
    with listen(args.host, args.port) as listener, service.running():
        if not ipaddress.ip_address(listener.getsockname()[0]).is_loopback:
            say("Warning: anyone who can reach this address can post readings and read forecasts.")
        say(f"Serving {address(listener)}/api/v1/forecasts and watching {service.store.inbox}")
        serve(service, listener)


def run_demo(args: Namespace) -> None:
    logging.basicConfig(level=logging.ERROR, format="%(levelname)s %(message)s")
    say("This city is simulated. It shows how meshcast works, and nothing about its accuracy.")
    with listen("127.0.0.1", args.port) as listener, tempfile.TemporaryDirectory() as folder:
        say("Simulating five weeks of central Tokyo and training on them...")
        service, city = prepare(Path(folder), progress)
        stopping = threading.Event()

        def narrate() -> None:
            for issued in stream(service, city, args.speed, stopping):
                say(tick_line(issued, service.store.served.read(issued, issued)))

        with service.running():
            say(
                f"\nForecasts: {address(listener)}/api/v1/forecasts\n"
                f"Metrics:   {address(listener)}/metrics"
            )
            say(f"Simulated time runs {args.speed:g} times faster. Ctrl-C stops it.\n")
            narrator = threading.Thread(target=narrate)
            narrator.start()
            try:
                serve(service, listener)
            finally:
                stopping.set()
                narrator.join()
