"""Changes `meshcast.toml`, leaving its comments and layout as the user wrote them."""

import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tomlkit
from filelock import FileLock
from tomlkit.items import InlineTable

from meshcast.workspace.settings import settings_from
from meshcast.workspace.settings.file import load_settings, settings_file
from meshcast.workspace.storage.files import atomic


@contextmanager
def editing_settings(path: Path) -> Iterator[tomlkit.TOMLDocument]:
    """Yield the parsed file, and write it back. Raises `MeshcastError` if it would not be valid."""
    folder = path.parent
    with FileLock(folder / "settings.lock"):
        path = path.resolve()  # a link stays a link
        before = path.read_bytes().decode("utf-8-sig")
        load_settings(folder)  # refuses a damaged file, whose spare copy would be overwritten
        document = tomlkit.parse(before.replace("\r\n", "\n"))
        yield document
        text = tomlkit.dumps(document)
        settings_from(text, path.name)
        with atomic(path) as scratch:
            scratch.write_text(text, encoding="utf-8", newline="\r\n" if "\r\n" in before else "\n")
            shutil.copymode(path, scratch)
        settings_file(folder).keep_spare()


def table_at(document: tomlkit.TOMLDocument, *keys: str) -> Any:
    """The table with these keys, such as ("alerts", "sites", "shibuya"). It is added if absent."""
    table: Any = document
    for key in keys:
        if key not in table:
            table[key] = tomlkit.inline_table() if isinstance(table, InlineTable) else {}
        table = table[key]
    return table


def set_values(table: Any, values: Mapping[str, object]) -> None:
    """Set keys in place, so that they keep their comments. None removes a key."""
    for key, value in values.items():
        if value is None:
            table.pop(key, None)
        elif table.get(key) != value:
            table[key] = value


def append_entry(table: Any, key: str, values: Mapping[str, object]) -> None:
    """Add to a list of tables, whether it is written as `[[key]]` or as `key = [...]`."""
    if not table.get(key):
        table[key] = tomlkit.array() if isinstance(table, InlineTable) else tomlkit.aot()
    entry = tomlkit.table() if isinstance(table[key], tomlkit.items.AoT) else tomlkit.inline_table()
    set_values(entry, values)
    table[key].append(entry)
