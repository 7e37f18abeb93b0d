"""Every type of source. Like the declarations that it lists, it is quick to import."""

from meshcast.errors import MeshcastError
from meshcast.sources import tills
from meshcast.sources.declaration import SourceType

TYPES = {declared.name: declared for declared in (*tills.TYPES,)}


def type_named(name: str) -> SourceType:
    """Raises `MeshcastError` with the choices if there is no such type."""
    if name not in TYPES:
        raise MeshcastError(f'"{name}" is not a type of source; use one of {", ".join(TYPES)}.')
    return TYPES[name]
