"""A workspace's event days: those in its settings, and the changes that `retune` has applied."""

from datetime import date
from pathlib import Path

import msgspec
from filelock import FileLock

from meshcast.errors import MeshcastError
from meshcast.workspace.date_rules import parse_rule
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.storage.spared import SparedFile


class EventRule(msgspec.Struct, frozen=True, omit_defaults=True):
    """Turns a feature on, or off again, on the days of a rule. Later rules win.

    A feature that is removed stays on for the days on which it did happen, so that no model
    learns those peaks again from the calendar.
    """

    # The field names are stored in applied.json.
    feature: str
    rule: str
    on: bool = True
    site: str | None = None  # None is every site
    item: str | None = None
    since: date | None = None

    def __post_init__(self) -> None:
        parse_rule(self.rule)


def event_rules_in_force(workspace: WorkspaceDir) -> list[EventRule]:
    """The rules in the settings, then those that `retune` has applied."""
    own = workspace.settings.daily.events
    return [
        *(EventRule(name, rule) for name, rules in own.items() for rule in rules),
        *(rule for pattern in applied_patterns(workspace) for rule in pattern),
    ]


def retune_folder(workspace: WorkspaceDir) -> Path:
    return workspace.folder / "models" / "retune"


def applied_patterns(workspace: WorkspaceDir) -> list[list[EventRule]]:
    """The rules of each `retune --apply`, oldest first."""
    return applied_file(workspace).read_or_spare() or []


def push_pattern(workspace: WorkspaceDir, rules: list[EventRule]) -> None:
    """Put a pattern in force, on top of the earlier ones."""
    with _lock(workspace):
        _write(workspace, [*applied_patterns(workspace), rules])


def pop_pattern(workspace: WorkspaceDir) -> list[EventRule]:
    """Take back the pattern that was applied last, and return it."""
    with _lock(workspace):
        if not (patterns := applied_patterns(workspace)):
            raise MeshcastError("No pattern has been applied, so there is nothing to undo.")
        _write(workspace, patterns[:-1])
    return patterns[-1]


def applied_file(workspace: WorkspaceDir) -> SparedFile[list[list[EventRule]]]:
    return SparedFile(
        retune_folder(workspace) / "applied.json",
        lambda text: msgspec.json.decode(text, type=list[list[EventRule]]),
    )


def _lock(workspace: WorkspaceDir) -> FileLock:
    retune_folder(workspace).mkdir(parents=True, exist_ok=True)
    return FileLock(retune_folder(workspace) / "write.lock")


def _write(workspace: WorkspaceDir, patterns: list[list[EventRule]]) -> None:
    applied_file(workspace).write(msgspec.json.format(msgspec.json.encode(patterns)).decode())
