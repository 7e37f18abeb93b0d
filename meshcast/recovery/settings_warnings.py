"""Settings that are valid, but that do not fit what the workspace holds."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from difflib import get_close_matches

from meshcast.errors import StorageError
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import SITES
from meshcast.workspace.settings.alerts import EVERY
from meshcast.workspace.settings.section import Section
from meshcast.workspace.storage.damage import SETTINGS_FILE
from meshcast.workspace.zone_store import zone_names


def settings_warnings(workspace: WorkspaceDir) -> list[str]:
    """A changed time zone or step, and each site or zone that is named but does not exist."""
    warnings = workspace.clock_changes()
    with suppress(StorageError):  # damage is reported on its own
        warnings += _unknown(workspace, "site", set(workspace.history.read(SITES)["site"]))
    with suppress(StorageError):
        warnings += _unknown(workspace, "zone", zone_names(workspace.folder))
    return warnings


def _unknown(workspace: WorkspaceDir, noun: str, known: Collection[str]) -> Iterator[str]:
    for setting, name in _named_in(workspace.settings, f"{noun}s"):
        if name != EVERY and name not in known:
            nearest = get_close_matches(name, known, 1)
            guess = f' Did you mean "{nearest[0]}"?' if nearest else ""
            yield (
                f'{SETTINGS_FILE}: {setting} names the {noun} "{name}", which does not exist, '
                f"so it has no effect there.{guess}"
            )


def _named_in(section: Section, field: str, path: str = "") -> Iterator[tuple[str, str]]:
    """The setting and the name, for each entry of every list or table called `field`."""
    for key in type(section).model_fields:
        value = getattr(section, key)
        if isinstance(value, Section):
            yield from _named_in(value, field, f"{path}{key}.")
        elif isinstance(value, dict | tuple) and key == field:
            yield from ((f"{path}{key}", name) for name in value)
        elif isinstance(value, dict | tuple):
            entries = value.items() if isinstance(value, dict) else enumerate(value)
            for label, entry in entries:
                if isinstance(entry, Section):
                    yield from _named_in(entry, field, f"{path}{key}.{label}.")
