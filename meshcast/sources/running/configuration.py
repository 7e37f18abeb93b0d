"""From a table of `meshcast.toml` to a source that is ready to run."""

import re
import threading
import zlib
from collections.abc import Callable
from importlib import import_module
from typing import Any

import msgspec
import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.sources.declaration import TOKEN, Option, SourceType
from meshcast.sources.failures import Reason, SourceError
from meshcast.sources.registry import type_named
from meshcast.sources.secrets import Redactor
from meshcast.sources.source import Context, Source
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.settings import read_settings
from meshcast.workspace.settings.sources import SourceSettings
from meshcast.workspace.storage.damage import SETTINGS_FILE

_FORMS = {
    "text": (str, "text"),
    "secret": (str, "text"),
    "integer": (int, "a whole number"),
    "switch": (bool, "true or false"),
    "list": (list, "a list of texts"),
}


def configured_sources(workspace: WorkspaceDir) -> dict[str, SourceSettings]:
    """By name, as the file has them now: `connect` may have run since the workspace was opened.

    While the file cannot be read, they are those from the time of opening.
    """
    try:
        return dict(read_settings(workspace.folder / SETTINGS_FILE).sources)
    except (MeshcastError, OSError):
        return dict(workspace.settings.sources)


def wall_clock() -> pd.Timestamp:
    return pd.Timestamp.now("UTC")


def build_source(
    workspace: WorkspaceDir,
    name: str,
    settings: SourceSettings,
    stopping: threading.Event,
    now: Callable[[], pd.Timestamp] = wall_clock,
) -> Source:
    """Raises `SourceError` if the settings do not fit their type."""
    try:
        declared = type_named(settings.type)
    except MeshcastError as error:
        raise SourceError(Reason.SETTINGS, str(error)) from None
    options = _checked_options(declared, settings)
    redactor = Redactor()
    from meshcast.sources.http import Http  # noqa: PLC0415 - slow, and `status` opens no source

    http = Http(settings.base_url or declared.base_url or "", redactor, stopping)
    module, _, class_name = declared.implementation.partition(":")
    implementation: type[Source] = getattr(import_module(module), class_name)
    return implementation(Context(name, declared, options, workspace, http, redactor, now))


def origin_of(context: Context) -> int:
    """A checksum of the settings that say where a source reads. A cursor holds for those only."""
    options = {
        option.name: context.options[option.name]
        for option in context.type.options
        if option.form != "secret" and not option.keeps_cursor
    }
    stated = {name: value for name, value in options.items() if value is not None}
    identity = (context.type.name, context.http.base_url, stated)
    return zlib.crc32(msgspec.json.encode(identity, order="sorted"))


def _checked_options(declared: SourceType, settings: SourceSettings) -> dict[str, Any]:
    given = dict(settings.model_extra or {})
    if settings.token_env is not None:
        given[TOKEN] = settings.token_env
    known = {option.name for option in declared.options}
    # Every type takes --token-env, and one that needs no secret leaves it unread.
    if unknown := sorted(given.keys() - known - {TOKEN}):
        raise SourceError(Reason.SETTINGS, f"{declared.name} has no option {unknown[0]}.")
    options = {option.name: given.get(option.name, option.default) for option in declared.options}
    for option in declared.options:
        if fault := _fault(option, options[option.name]):
            raise SourceError(Reason.SETTINGS, f"{option.name} ({option.flag}) {fault}.")
    return options


def _fault(option: Option, value: Any) -> str | None:
    """What is wrong with a value. It is never quoted, as it may be a secret in the wrong place."""
    if value is None:
        return f"is needed: {option.help}" if option.required else None
    expected, wording = _FORMS[option.form]
    entries = value if isinstance(value, list) else []
    if type(value) is not expected or not all(isinstance(entry, str) for entry in entries):
        return f"must be {wording}"
    if option.form == "secret" and not re.fullmatch(r"[A-Z_][A-Z0-9_]*", str(value)):
        return "must name an environment variable, in capitals, that holds the secret"
    if option.choices and value not in option.choices:
        return f"must be one of {', '.join(option.choices)}"
    return None
