"""A workspace's event days: those in its settings, and the changes that `retune` has applied."""

from datetime import date
from pathlib import Path

import msgspec
from filelock import FileLock

from meshcast.errors import MeshcastError
from meshcast.workspace.date_rules import parse_rule
from meshcast.workspace.files import write_text
from meshcast.workspace.store import Store


class Marking(msgspec.Struct, frozen=True, omit_defaults=True):
    """Turns a feature on, or off again, on the days of a rule. Later markings win.

    A feature that is removed stays on for the days on which it did happen, so that no model
    learns those peaks again from the calendar.
    """

    feature: str
    rule: str
    on: bool = True
    site: str | None = None  # None is every site
    item: str | None = None
    since: date | None = None

    def __post_init__(self) -> None:
        parse_rule(self.rule)


def markings_in_force(store: Store) -> list[Marking]:
    own = store.settings.daily.events
    return [
        *(Marking(name, rule) for name, rules in own.items() for rule in rules),
        *(marking for pattern in applied_patterns(store) for marking in pattern),
    ]


def retune_folder(store: Store) -> Path:
    return store.folder / "models" / "retune"


def applied_patterns(store: Store) -> list[list[Marking]]:
    """Oldest first."""
    path = _applied(store)
    try:
        return msgspec.json.decode(path.read_bytes(), type=list[list[Marking]])
    except FileNotFoundError:
        return []
    except msgspec.DecodeError as error:
        raise MeshcastError(
            f"{path} is damaged ({error}). Restore it, or delete it and run `meshcast retune`."
        ) from None


def push_pattern(store: Store, markings: list[Marking]) -> None:
    with _lock(store):
        _write(store, [*applied_patterns(store), markings])


def pop_pattern(store: Store) -> list[Marking]:
    with _lock(store):
        if not (patterns := applied_patterns(store)):
            raise MeshcastError("No pattern has been applied, so there is nothing to undo.")
        _write(store, patterns[:-1])
    return patterns[-1]


def _applied(store: Store) -> Path:
    return retune_folder(store) / "applied.json"


def _lock(store: Store) -> FileLock:
    retune_folder(store).mkdir(parents=True, exist_ok=True)
    return FileLock(retune_folder(store) / "write.lock")


def _write(store: Store, patterns: list[list[Marking]]) -> None:
    write_text(_applied(store), msgspec.json.format(msgspec.json.encode(patterns)).decode())
