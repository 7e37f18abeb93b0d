"""Every type of source. Like the declarations that it lists, it is quick to import."""

from meshcast.errors import MeshcastError
from meshcast.sources import crowds, events, folder, tills, weather
from meshcast.sources.declaration import SourceType

_GROUPS = (tills, weather, crowds, events, folder)
TYPES: dict[str, SourceType] = {
    declared.name: declared for group in _GROUPS for declared in group.TYPES
}


def type_named(name: str) -> SourceType:
    """Raises `MeshcastError` with the choices if there is no such type."""
    if name not in TYPES:
        raise MeshcastError(f'"{name}" is not a type of source; use one of {", ".join(TYPES)}.')
    return TYPES[name]
