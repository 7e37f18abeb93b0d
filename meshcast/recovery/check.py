"""Finds what is damaged in a workspace, and repairs it without deleting anything."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

from meshcast.errors import DamagedFileError, MeshcastError
from meshcast.recovery.inventory import parts_of
from meshcast.recovery.settings_warnings import settings_warnings
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.format.version import (
    Format,
    format_file,
    read_format,
    refuse_newer,
    write_format,
)
from meshcast.workspace.settings.file import load_settings, require_workspace, settings_file
from meshcast.workspace.storage.damage import SET_ASIDE_FOLDER, set_aside
from meshcast.workspace.storage.locks import lock_out_services


@dataclass(frozen=True)
class Report:
    """What a check found. Each entry is one or more sentences for the user."""

    problems: list[str]  # damage that remains, with its file and remedy
    warnings: list[str] = field(default_factory=list)  # settings that look like mistakes
    repairs: list[str] = field(default_factory=list)  # what was done, and what is lost

    @property
    def is_whole(self) -> bool:
        return not self.problems


def check(folder: Path) -> Report:
    """Read every stored file. Raises only if this is no workspace that this version can use."""
    require_workspace(folder)
    refuse_newer(folder)
    if problems := _problems_in_opening(folder):
        return Report(problems)
    return inspect(WorkspaceDir(folder, quiet=True), thorough=True)


def inspect(workspace: WorkspaceDir, *, thorough: bool = False) -> Report:
    """Check an open workspace. Unless `thorough`, large files are not read through."""
    problems = [text for part in parts_of(workspace) for text in part.problems(thorough=thorough)]
    return Report(problems, settings_warnings(workspace))


def repair(folder: Path) -> Report:
    """Rebuild what can be rebuilt and set the rest aside, and then check again.

    While the workspace is being served, the history and the databases are left as they are.
    """
    require_workspace(folder)
    refuse_newer(folder)
    aside_before = set((folder / SET_ASIDE_FOLDER).rglob("*"))
    repairs = [*_repair_format(folder), *_repair_settings(folder)]
    postponed = []
    if not _problems_in_opening(folder):
        workspace = WorkspaceDir(folder, quiet=True)
        with ExitStack() as locks:
            is_stopped = lock_out_services(folder, locks)
            for part in parts_of(workspace):
                if not part.problems(thorough=True):
                    continue
                if is_stopped or not part.needs_serve_stopped:
                    repairs += part.repair()
                else:
                    postponed = [f"Stop the `meshcast serve` on {folder} before repairing that."]
    if set((folder / SET_ASIDE_FOLDER).rglob("*")) - aside_before:
        repairs.append(f"Nothing was deleted: what was replaced is in {folder / SET_ASIDE_FOLDER}.")
    after = check(folder)
    return Report([*after.problems, *postponed], after.warnings, repairs)


def _problems_in_opening(folder: Path) -> list[str]:
    problems = []
    for read in (read_format, load_settings):
        try:
            read(folder)
        except MeshcastError as error:
            problems.append(str(error))
    return problems


def _repair_format(folder: Path) -> list[str]:
    try:
        read_format(folder)
    except DamagedFileError:
        file = format_file(folder)
        if not file.repair():
            write_format(folder, Format(1))  # the upgrade is harmless where it has already run
        return [f"{file.path} is rebuilt. Nothing is lost."]
    return []


def _repair_settings(folder: Path) -> list[str]:
    file = settings_file(folder)
    try:
        load_settings(folder)
    except MeshcastError:
        if (text := file.spare_text()) is not None:
            if file.path.exists():
                set_aside(file.path)
            file.write(text)
            return [f"{file.path} is back as it was when meshcast last read it without a mistake."]
    return []
