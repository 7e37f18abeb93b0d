"""Adds sources to `meshcast.toml` and removes them, leaving the rest of the file as it is."""

import threading
from collections.abc import Mapping
from contextlib import suppress

import tomlkit
from filelock import Timeout
from pydantic import TypeAdapter, ValidationError

from meshcast.errors import MeshcastError, listing
from meshcast.sources.declaration import OptionValue, SourceType
from meshcast.sources.failures import Reason
from meshcast.sources.registry import type_named
from meshcast.sources.running.configuration import build_source, configured_sources
from meshcast.sources.running.runner import as_source_error
from meshcast.sources.running.state import StateFile
from meshcast.sources.source import Trial
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.settings import validated
from meshcast.workspace.settings.editing import editing_settings, set_values, table_at
from meshcast.workspace.settings.sources import SourceName, SourceSettings
from meshcast.workspace.storage.damage import SETTINGS_FILE

_TRIAL_ADVICE = {
    Reason.DENIED: "Check the token, and that it may read.",
    Reason.UNREACHABLE: "Check the network and any --base-url.",
    Reason.BAD_REPLY: "Check the options and any --base-url.",
    Reason.RATE_LIMITED: "Try again later.",
}


def connect(
    workspace: WorkspaceDir,
    type_name: str,
    options: Mapping[str, OptionValue | float],
    name: str | None = None,
) -> list[str]:
    """Try a source, and save it if it works. Returns sentences for the user.

    `options` are the keys of its table. A source of the same name and type is replaced.
    """
    declared = type_named(type_name)
    name = _checked_name(declared.name if name is None else name)
    earlier = configured_sources(workspace).get(name)
    if earlier is not None and earlier.type != declared.name:
        raise MeshcastError(f"{name} is a {earlier.type} source. Choose another --name.")
    # A secret's default variable is written out, so that the file shows what must be set.
    variables = {
        option.name: option.default
        for option in declared.options
        if option.form == "secret" and option.default
    }
    table = {"type": declared.name, **variables, **options}
    trial = _try(workspace, name, validated(SourceSettings, table, ""))
    with editing_settings(workspace.folder / SETTINGS_FILE) as document:
        saved = table_at(document, "sources", name)
        set_values(saved, dict.fromkeys(saved) | table | dict(trial.options))
        delay_notes = _raise_delay(document, declared)
    _forget_failure(StateFile(workspace.folder, name))
    notes = [f"Connected {declared.title} as {name}.", *trial.notes, *delay_notes]
    if earlier is not None:
        notes.append(f"It replaces the earlier {name}. To have both, give each its own --name.")
    if declared.credit:
        notes.append(f"Credit: {declared.credit.text} ({declared.credit.url})")
    return notes


def disconnect(workspace: WorkspaceDir, name: str) -> None:
    """Remove a source and its cursor. What it has fetched stays."""
    source_named(workspace, name)
    with editing_settings(workspace.folder / SETTINGS_FILE) as document:
        del document["sources"][name]
        if not document.unwrap().get("sources", True):
            del document["sources"]
    state_file = StateFile(workspace.folder, name)
    with state_file.lock():  # a running service gives up its poll when it sees the settings
        state_file.path.unlink(missing_ok=True)


def source_named(workspace: WorkspaceDir, name: str) -> SourceSettings:
    """Raises `MeshcastError` with the choices if there is no such source."""
    sources = configured_sources(workspace)
    if name not in sources:
        choices = f"The sources are {listing(sources, 20)}." if sources else "None is connected."
        raise MeshcastError(f'There is no source "{name}". {choices}')
    return sources[name]


def _checked_name(name: str) -> str:
    try:
        return TypeAdapter(SourceName).validate_python(name)
    except ValidationError as error:
        cause = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise MeshcastError(f"--name: {cause}.") from None


def _try(workspace: WorkspaceDir, name: str, settings: SourceSettings) -> Trial:
    source = build_source(workspace, name, settings, threading.Event())
    redact = source.context.redactor.redact
    try:
        trial = source.check()
    except Exception as error:  # of any type, since its text must be redacted
        cause = as_source_error(error)
        advice = cause.remedy or _TRIAL_ADVICE.get(cause.reason, "")
        sentences = (f"{source.context.type.title}: {cause}", advice, "Nothing was saved.")
        raise MeshcastError(redact(" ".join(filter(None, sentences)))) from None
    finally:
        source.http.close()
    return Trial([redact(note) for note in trial.notes], trial.options)


def _raise_delay(document: tomlkit.TOMLDocument, declared: SourceType) -> list[str]:
    """Forecasts must not count on readings sooner than the service publishes them."""
    key = f"{declared.feed}_minutes"
    if declared.delay_minutes <= document.get("delays", {}).get(key, 0):
        return []
    table_at(document, "delays")[key] = declared.delay_minutes
    return [f"Its readings come late, so [delays] {key} is now {declared.delay_minutes}."]


def _forget_failure(state_file: StateFile) -> None:
    """The trial has just worked. If a poll is under way, it will say so itself."""
    with suppress(Timeout), state_file.lock().acquire(blocking=False):
        state = state_file.read()
        if state.failure is not None:
            state.failure = None
            state_file.write(state)
