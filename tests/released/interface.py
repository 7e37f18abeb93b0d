"""Everything that a program may rely on, a line for each thing.

`python -m tests.released.interface` adds what is new to interface.txt. Nothing is ever taken out.
"""

import argparse
import inspect
import tempfile
from pathlib import Path
from typing import get_args

from pydantic import BaseModel

import meshcast
from meshcast.cli.arguments import parser
from meshcast.feeds.columns.matching import fields_of
from meshcast.models.hourly.forecaster import COLUMNS, DETAILS
from meshcast.stream.embedded.service import EmbeddedService
from meshcast.stream.kafka.client import topics
from meshcast.web.app import ROUTES, create_app
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import KINDS
from meshcast.workspace.settings import Settings, new_settings

PINNED = Path(__file__).with_suffix(".txt")


def python():
    yield from (f"python {name}" for name in meshcast.__all__)
    for name, method in inspect.getmembers(meshcast.Workspace, callable):
        if name == "__init__" or not name.startswith("_"):
            for place, one in enumerate(inspect.signature(method).parameters.values()):
                where = "keyword" if one.kind is one.KEYWORD_ONLY else place
                default = "" if one.default is one.empty else f" = {one.default!r}"
                yield f"python Workspace.{name} {where} {one.name}{default}"


def commands(command, path="meshcast"):
    for action in command._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                yield f"command {path} {name}"
                yield from commands(inner, f"{path} {name}")
        elif action.dest != "help":
            for name in action.option_strings or [action.dest.upper()]:
                required = " (required)" * bool(action.required and action.option_strings)
                yield f"command {path} {name}{required}"
                yield from (f"command {path} {name} {choice}" for choice in action.choices or ())


def settings(section, path=""):
    for name, field in section.model_fields.items():
        kinds = (field.annotation, *get_args(field.annotation))
        inner = [kind for kind in kinds if inspect.isclass(kind) and issubclass(kind, BaseModel)]
        yield from settings(inner[0], f"{path}{name}.") if inner else [f"setting {path}{name}"]


def service():
    with tempfile.TemporaryDirectory() as folder:
        running = EmbeddedService(WorkspaceDir.create(Path(folder), new_settings("UTC", "GB", 10)))
        for family in running.metrics.registry.collect():
            if not family.name.startswith("meshcast_process_"):
                labels = {
                    pair for s in family.samples for pair in s.labels.items() if pair[0] != "le"
                }
                yield f"metric {family.name} {family.type}"
                yield from (f"metric {family.name} {name}={value}" for name, value in labels)
        described = create_app(running).openapi()
    for route in (route for module in ROUTES for route in module.router.routes):
        if route.path != "/map/frame":  # only the map's own script calls it
            yield from (f"route {method} {route.path}" for method in route.methods)
    for path, methods in described["paths"].items():
        parameters = methods.get("get", {}).get("parameters", ())
        yield from (f"route GET {path}?{parameter['name']}" for parameter in parameters)
    for name, schema in described["components"]["schemas"].items():
        if "Validation" not in name:
            yield from (f"message {name}.{field}" for field in schema["properties"])


def interface():
    public = *topics.INPUTS.values(), topics.FORECASTS, topics.ALERTS, topics.DEAD_LETTER
    return {
        *python(),
        *commands(parser()),
        *settings(Settings),
        *service(),
        *(f"topic {topic.name}" for topic in public),
        *(f"column {kind.name}.{name}" for kind in KINDS.values() for name in fields_of(kind)),
        *(f"column forecasts.{name}" for name in (*COLUMNS, *DETAILS)),
    }


def pinned():
    return set(PINNED.read_text(encoding="utf-8").splitlines())


if __name__ == "__main__":
    PINNED.touch()
    PINNED.write_text(
        "".join(f"{line}\n" for line in sorted(pinned() | interface())), encoding="utf-8"
    )
