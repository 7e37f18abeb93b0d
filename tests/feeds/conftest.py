"""Fixtures that import files in the ways that the feed tests need."""

import pandas as pd
import pytest

from meshcast import MeshcastError
from meshcast.cli import main
from meshcast.feeds.importer import Importer
from meshcast.feeds.source import ReadOptions
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import KINDS
from meshcast.workspace.settings import new_settings

SHIBUYA = pd.DataFrame({"site": ["0012"], "name": ["Shibuya"], "lat": [35.66], "lon": [139.7]})


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a temporary file, and return its path."""

    def write(content, name="sales.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def load(empty, write):
    """Import into a new workspace, and export what it then holds."""

    def load(content, kind="pos", workspace=empty, **options):
        workspace.import_data(kind, write(content), **options)
        return workspace.export(kind)

    return load


@pytest.fixture(scope="session")
def tokyo(tmp_path_factory):
    """A workspace with one site, which is never written to."""
    workspace = WorkspaceDir.create(
        tmp_path_factory.mktemp("tokyo"), new_settings("Asia/Tokyo", "JP", 10)
    )
    workspace.history.write({KINDS["sites"]: KINDS["sites"].conform(SHIBUYA)}, {})
    return workspace


@pytest.fixture
def read(tokyo, write):
    """The rows that a dry run reads from a file or its content, with times as Tokyo text."""

    def read(content, kind="pos", **options):
        path = write(content) if isinstance(content, str | bytes) else content
        imported = Importer(tokyo).import_files(
            KINDS[kind], [path], ReadOptions(**options), dry_run=True
        )
        rows = imported.batch.rows.dropna(axis=1, how="all")
        for name in {"time", "issued"} & set(rows):
            rows[name] = rows[name].dt.tz_convert("Asia/Tokyo").dt.strftime("%Y-%m-%d %H:%M")
        rows.attrs["notes"] = " ".join(imported.batch.notes)
        return rows

    return read


@pytest.fixture
def refusal(read):
    """The message with which an import is refused."""

    def refusal(content, kind="pos", **options):
        with pytest.raises(MeshcastError) as error:
            read(content, kind, **options)
        return str(error.value)

    return refusal


@pytest.fixture
def command(empty, tmp_path, capsys):
    """Run `meshcast import` on a new workspace, and return all that it printed."""

    def command(*arguments, status=0):
        assert main(["import", *map(str, arguments), "-w", str(tmp_path / "w")]) == status
        return "".join(capsys.readouterr())

    return command
