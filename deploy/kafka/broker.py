"""One real Apache Kafka node on loopback, without Docker. For trying things out, and for tests.

Usage: python deploy/kafka/broker.py [--port 9092] [--data FOLDER]
Needs Java 17 or later, and Maven for the first run. Uses the standard library alone.
"""

import argparse
import hashlib
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path

POM = Path(__file__).resolve().with_name("pom.xml")
BUILD = POM.parents[2] / "build"
_CLUSTER_ID = "bWVzaGNhc3QtbG9jYWwtMQ"
_PROTOCOLS = "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL"
_START_SECONDS = 180


def missing_tools() -> list[str]:
    return [tool for tool in ("java", "mvn") if shutil.which(tool) is None]


def jars() -> Path:
    """The folder of Kafka's jars, which Maven fetches once for each version of pom.xml."""
    folder = BUILD / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:8]}"
    if not folder.exists():
        BUILD.mkdir(exist_ok=True)
        scratch = Path(tempfile.mkdtemp(dir=BUILD))
        fetch = ["mvn", "-q", "-B", "-f", str(POM), "dependency:copy-dependencies"]
        subprocess.run([*fetch, f"-DoutputDirectory={scratch}"], check=True)
        scratch.rename(folder)
    return folder


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


class Broker:
    """A single node that is both broker and controller. Its data outlives `stop` and `start`."""

    def __init__(self, folder: Path, port: int = 0, extra: Mapping[str, str] | None = None) -> None:
        """Port 0 picks a free one. `extra` sets properties; its `listeners` are added to ours."""
        self.port = port or free_port()
        self._folder = folder.resolve()
        self.address = f"127.0.0.1:{self.port}"
        self._process: subprocess.Popen[bytes] | None = None
        controller = f"127.0.0.1:{free_port()}"
        extra = dict(extra or {})
        clients = ",".join(
            filter(None, (f"PLAINTEXT://{self.address}", extra.pop("listeners", "")))
        )
        self._properties = {
            "process.roles": "broker,controller",
            "node.id": "1",
            "controller.quorum.voters": f"1@{controller}",
            "controller.listener.names": "CONTROLLER",
            "listeners": f"{clients},CONTROLLER://{controller}",
            "listener.security.protocol.map": _PROTOCOLS,
            "advertised.listeners": clients,
            "log.dirs": str(self._folder / "data"),
            "auto.create.topics.enable": "false",
            "offsets.topic.replication.factor": "1",
            "offsets.topic.num.partitions": "4",
            "transaction.state.log.replication.factor": "1",
            "transaction.state.log.min.isr": "1",
            "transaction.state.log.num.partitions": "4",
            "transaction.abort.timed.out.transaction.cleanup.interval.ms": "1000",
            "group.initial.rebalance.delay.ms": "0",
            **extra,
        }

    def start(self) -> None:
        """Returns once the node takes connections."""
        self._folder.mkdir(parents=True, exist_ok=True)
        config = self._folder / "server.properties"
        log = self._folder / "broker.log"
        config.write_text("".join(f"{name}={value}\n" for name, value in self._properties.items()))
        java = [
            "java",
            "-Xmx1g",
            "-XX:+UseSerialGC",
            "-XX:TieredStopAtLevel=1",
            "-cp",
            f"{jars()}/*",
        ]
        with log.open("w") as output:
            if not (self._folder / "data" / "meta.properties").exists():
                formatting = [
                    "kafka.tools.StorageTool",
                    "format",
                    "-t",
                    _CLUSTER_ID,
                    "-c",
                    str(config),
                ]
                subprocess.run([*java, *formatting], check=True, stdout=output, stderr=output)
            self._process = subprocess.Popen(
                [*java, "kafka.Kafka", str(config)], stdout=output, stderr=output
            )
        self._wait_until_started(self._process, log)

    def _wait_until_started(self, process: subprocess.Popen[bytes], log: Path) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while "Kafka Server started" not in (text := log.read_text(errors="replace")):
            if process.poll() is not None or time.monotonic() > deadline:
                self.stop(kill=True)
                cause = next(
                    (line for line in text.splitlines() if "Exception" in line), text[-500:]
                )
                raise RuntimeError(f"Kafka did not start: {cause} (see {log})")
            time.sleep(0.2)

    def stop(self, *, kill: bool = False) -> None:
        if self._process is not None:
            self._process.send_signal(signal.SIGKILL if kill else signal.SIGTERM)
            self._process.wait()

    def wait(self) -> None:
        if self._process is not None:
            self._process.wait()


def main() -> None:
    parser = argparse.ArgumentParser(description="Run one Kafka node on loopback until Ctrl-C.")
    parser.add_argument("--port", type=int, default=9092)
    parser.add_argument("--data", type=Path, default=BUILD / "kafka-data")
    arguments = parser.parse_args()
    if missing := missing_tools():
        sys.exit(f"Kafka needs {' and '.join(missing)} (Debian: default-jre-headless, maven).")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    broker = Broker(arguments.data, arguments.port)
    try:
        broker.start()
        print(
            f"Kafka is at {broker.address}, with its data in {arguments.data}. Ctrl-C stops it.",
            flush=True,
        )
        broker.wait()
    except KeyboardInterrupt:
        pass
    except (RuntimeError, subprocess.CalledProcessError) as error:
        sys.exit(str(error))
    finally:
        broker.stop()


if __name__ == "__main__":
    main()
