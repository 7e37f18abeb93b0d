"""Flags that were saved in the settings, and the files that they apply to."""

import re
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatch
from glob import escape
from pathlib import Path

import tomlkit

from meshcast.errors import MeshcastError, listing
from meshcast.feeds.columns.wide import listed_columns
from meshcast.feeds.source import ReadOptions
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import Kind
from meshcast.workspace.settings.imports import Imports, SavedMapping
from meshcast.workspace.storage.files import write_text


def fits(mapping: SavedMapping, name: str, headers: list[str] | None) -> bool:
    """By the file's name; or by its headers, unless a site is at stake, as shops share a layout."""
    if mapping.files and any(
        fnmatch(part.lower(), mapping.files.lower()) for part in re.split("/| sheet ", name)
    ):
        return True
    wanted = [header for header in mapping.columns.values() if header]
    if headers is None or mapping.site or not wanted:
        return False
    return all(listed_columns(headers, header) for header in wanted)


def with_saved(
    options: ReadOptions, settings: Imports, kind: Kind, name: str, headers: list[str] | None = None
) -> ReadOptions:
    """The options, filled in from the mapping that they name or that fits the file. Flags win."""
    saved = {
        key: mapping for key, mapping in settings.mappings.items() if mapping.kind == kind.name
    }
    if options.mapping is not None and options.mapping not in saved:
        raise MeshcastError(
            f"There is no saved mapping {options.mapping} for {kind.name}; "
            f"there is {listing(saved) or 'none'}. Save one with --save NAME."
        )
    fitting = (
        ([options.mapping] if options.mapping else [])
        or [key for key in saved if fits(saved[key], name, None)]
        or [key for key in saved if fits(saved[key], name, headers)]
    )
    if not fitting:
        return options
    if len({saved[key].model_dump_json(exclude={"files"}) for key in fitting}) > 1:
        raise MeshcastError(
            f"{name} fits the saved mappings {listing(fitting)}. Choose one with --mapping NAME, "
            "or tell them apart by `files` in meshcast.toml."
        )
    mapping = saved[fitting[0]]
    return replace(
        options,
        site=options.site or mapping.site,
        columns=mapping.columns | options.columns,
        date_order=options.date_order or mapping.date_order,
        decimal=options.decimal or mapping.decimal,
        encoding=options.encoding or mapping.encoding,
        mapping=fitting[0],
    )


def save(
    workspace: WorkspaceDir, name: str, kind: Kind, options: ReadOptions, files: Sequence[Path]
) -> SavedMapping:
    """Add a mapping to the settings file, and leave the rest of that as the user wrote it."""
    if options.mapping:
        options = with_saved(options, workspace.settings.imports, kind, "")
    # Dates in a name change from one export to the next. A short number may be the shop's.
    patterns = {
        re.sub(r"(?:19|20)\d\d(?:[-_.]?\d\d){0,5}", "*", escape(file.name)) for file in files
    }
    values = {
        key: getattr(options, key)
        for key in ("site", "columns", "date_order", "decimal", "encoding")
    }
    pattern = patterns.pop() if len(patterns) == 1 else ""
    mapping = SavedMapping.model_validate(
        values
        | {
            "kind": kind.name,
            "files": pattern if re.search(r"[^\W\d_]", Path(pattern).stem) else None,
        }
    )
    path = workspace.folder / "meshcast.toml"
    document = tomlkit.parse(path.read_text(encoding="utf-8-sig"))
    imports = document.setdefault("imports", tomlkit.table())
    imports.setdefault("mappings", tomlkit.table(is_super_table=True))[name] = mapping.model_dump(
        exclude_defaults=True
    )
    write_text(path, tomlkit.dumps(document))
    return mapping
