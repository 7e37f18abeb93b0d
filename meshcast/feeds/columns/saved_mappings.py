"""Saves import flags under a name in meshcast.toml, and applies them to later files."""

import re
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatch
from glob import escape
from pathlib import Path

from meshcast.errors import MeshcastError, listing
from meshcast.feeds.columns.wide import listed_columns
from meshcast.feeds.source import ReadOptions
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import Kind
from meshcast.workspace.settings.editing import editing_settings, table_at
from meshcast.workspace.settings.imports import Imports, SavedMapping
from meshcast.workspace.storage.damage import SETTINGS_FILE

_DATE_IN_NAME = re.compile(r"(?:19|20)\d\d(?:[-_.]?\d\d){0,5}")  # from 2026 to 20260401_183000
_LETTER = re.compile(r"[^\W\d_]")


def applies_to(mapping: SavedMapping, name: str, headers: list[str] | None) -> bool:
    """Whether a mapping fits a file's name, or else its `headers` if those are known.

    A mapping with a site never applies by headers alone, because other shops export the same ones.
    """
    if mapping.files and any(
        fnmatch(part.lower(), mapping.files.lower()) for part in re.split("/| sheet ", name)
    ):
        return True
    wanted = [header for header in mapping.columns.values() if header]
    if headers is None or mapping.site or not wanted:
        return False
    return all(listed_columns(headers, header) for header in wanted)


def with_saved_mapping(
    options: ReadOptions, settings: Imports, kind: Kind, name: str, headers: list[str] | None = None
) -> ReadOptions:
    """Fill in the options from the mapping that they name, or else the one that fits the file.

    `name` is the file's. Flags that are already in `options` take precedence.
    """
    saved = {
        key: mapping for key, mapping in settings.mappings.items() if mapping.kind == kind.name
    }
    if options.mapping is not None and options.mapping not in saved:
        raise MeshcastError(
            f"There is no saved mapping {options.mapping} for {kind.name}; "
            f"there is {listing(saved) or 'none'}. Save one with --save NAME."
        )
    if options.mapping:
        fitting = [options.mapping]
    else:
        by_name = [key for key in saved if applies_to(saved[key], name, None)]
        fitting = by_name or [key for key in saved if applies_to(saved[key], name, headers)]
    if not fitting:
        return options
    distinct_flags = {saved[key].model_dump_json(exclude={"files"}) for key in fitting}
    if len(distinct_flags) > 1:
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
        timezone=options.timezone or mapping.timezone,
        units=mapping.units | options.units,
        amount=options.amount or mapping.amount,
        channel=options.channel or mapping.channel,
        mapping=fitting[0],
    )


def save(
    workspace: WorkspaceDir, name: str, kind: Kind, options: ReadOptions, files: Sequence[Path]
) -> SavedMapping:
    """Add a mapping to the settings file, and leave the rest of that as the user wrote it."""
    if options.mapping:
        options = with_saved_mapping(options, workspace.settings.imports, kind, "")
    flags = SavedMapping.model_fields.keys() - {"kind", "files"}
    values = {flag: getattr(options, flag) for flag in flags}
    values |= {"kind": kind.name, "files": _name_pattern(files)}
    mapping = SavedMapping.model_validate(values)
    with editing_settings(workspace.folder / SETTINGS_FILE) as document:
        table_at(document, "imports", "mappings")[name] = mapping.model_dump(exclude_defaults=True)
    return mapping


def _name_pattern(files: Sequence[Path]) -> str | None:
    """A glob for later exports like these files, or None if there is no specific one.

    Dates become `*`, since they change with each export. Other numbers may identify the shop.

    >>> _name_pattern([Path("till_07_20260401.csv")]), _name_pattern([Path("20260401.csv")])
    ('till_07_*.csv', None)
    """
    patterns = {_DATE_IN_NAME.sub("*", escape(file.name)) for file in files}
    if len(patterns) != 1:
        return None
    pattern = patterns.pop()
    return pattern if _LETTER.search(Path(pattern).stem) else None
