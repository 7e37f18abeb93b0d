"""The flags of `demo` and `serve`."""

import os
from argparse import ArgumentParser

from meshcast.cli.arguments.common import NewCommand, add_kafka, add_speed, within

DEFAULT_PORT = 8000
ROLES = ("worker", "keeper", "web")


def add_commands(new_command: NewCommand) -> None:
    demo = new_command("demo", "train on a simulated Tokyo and serve it on a fast clock")
    _add_port(demo)
    add_speed(demo, 150.0, "default %(default)g")
    demo.add_argument(
        "--language",
        choices=("en", "ja"),
        default="ja" if os.environ.get("LANG", "").startswith("ja") else "en",
        help="of the city's names and alerts; default from LANG",
    )

    serve = new_command("serve", "take live readings and publish forecasts at every step")
    _add_port(serve)
    serve.add_argument("--host", default="127.0.0.1", help="default %(default)s")
    serve.add_argument(
        "--clock",
        choices=("auto", "wall"),
        default="auto",
        help="auto follows the readings' times if they are an old recording",
    )
    add_kafka(serve, "join the workers on this Kafka cluster")
    serve.add_argument(
        "--role",
        choices=ROLES,
        action="append",
        help="with --kafka: do only this part; may be repeated; default all",
    )
    serve.add_argument("--log-format", choices=("text", "json"), default="text")


def _add_port(command: ArgumentParser) -> None:
    text = "default %(default)s; 0 picks a free one"
    command.add_argument(
        "--port", type=within(0, 65535), default=DEFAULT_PORT, metavar="N", help=text
    )
