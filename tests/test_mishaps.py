"""A full disk, a kill, commands at once, damaged files: a clear message, and nothing lost."""

import resource
import shutil
import subprocess
import sys

import pandas as pd
import pytest

from meshcast import Workspace
from meshcast.cli import main
from tests.support.town import SPLIT

# Runs a command, and kills it outright as it is about to call a function for the n-th time.
KILLED = """
import os, pkgutil, signal, sys
from meshcast.cli import main
owner, name, calls, *arguments = sys.argv[1:]
owner, calls = pkgutil.resolve_name(owner), iter(range(int(calls) - 1))
function = getattr(owner, name)
def dying(*values, **named):
    if next(calls, None) is None:
        os.kill(os.getpid(), signal.SIGKILL)
    return function(*values, **named)
setattr(owner, name, dying)
main(arguments)
"""


def start(workspace, *arguments, **options):
    command = [
        sys.executable,
        "-B",
        "-m",
        "meshcast",
        *map(str, arguments),
        "-w",
        str(workspace.folder),
    ]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def contents(workspace):
    api = Workspace(workspace.folder)
    return api.export("pos").to_csv(), api.forecast(at=SPLIT).to_csv()


def sales_file(path, site, hours=5000):
    times = pd.date_range(end=SPLIT, periods=hours, freq="h", inclusive="left")
    pd.DataFrame({"time": times, "site": site, "sales": range(len(times))}).to_csv(
        path, index=False
    )
    return path


@pytest.mark.parametrize("command", ["import", "train", "export"])
def test_a_full_disk(past_workspace, tmp_path, command):
    """No file may grow past a limit, which a write meets just as it would the end of the disk."""
    out = tmp_path / "out.csv"
    out.write_text("earlier")
    arguments = {
        "import": ["import", "pos", sales_file(tmp_path / "sales.csv", "b")],
        "train": ["train", "--until", "2024-09-25"],
        "export": ["export", "population", "--out", out],
    }[command]
    before = contents(past_workspace)
    files = set(tmp_path.rglob("*"))
    largest = 5000 if command == "import" else 40_000
    process = start(
        past_workspace,
        *arguments,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (largest, largest)),
    )
    message = process.communicate()[1]
    assert process.returncode == 1
    assert "Traceback" not in message
    assert "disk" in message, message
    assert (contents(past_workspace), out.read_text()) == (before, "earlier")
    assert {path.suffix for path in set(tmp_path.rglob("*")) - files} <= {".lock"}


@pytest.mark.parametrize(
    ("command", "moment"),
    [
        ("import", "pyarrow.parquet write_table 3"),
        ("import", "meshcast.workspace.history.edit set_meta 1"),
        ("train", "meshcast.workspace.model_store sync 2"),
        ("train", "meshcast.workspace.storage.spared write_text 1"),
    ],
)
def test_a_kill_leaves_what_was_there_and_the_command_can_be_run_again(
    past_workspace, tmp_path, command, moment
):
    arguments = ["train", "--until", "2024-09-25", "-w", str(past_workspace.folder)]
    if command == "import":
        arguments[:3] = "import", "pos", str(sales_file(tmp_path / "sales.csv", "b"))
    before = contents(past_workspace)
    assert (
        subprocess.run(
            [sys.executable, "-c", KILLED, *moment.split(), *arguments], check=False
        ).returncode
        == -9
    )
    assert contents(past_workspace) == before
    assert main(arguments) == 0
    assert contents(past_workspace) != before
    kept = {path.name for path in past_workspace.folder.glob("models/hourly/*/") if path.is_dir()}
    assert kept == set(past_workspace.models.lineage())


def test_a_reader_that_leaves_early_does_not_stop_the_work(past_workspace, tmp_path):
    with start(past_workspace, "daily", "--report", tmp_path / "plan.html") as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == ("", 0)
    assert (tmp_path / "plan.html").exists()


def test_commands_at_the_same_time(past_workspace, tmp_path):
    running = [
        *(
            start(past_workspace, "import", "pos", sales_file(tmp_path / f"{s}.csv", s))
            for s in "xy"
        ),
        start(past_workspace, "train", "--until", "2024-09-25"),
    ]
    assert [(process.communicate()[1], process.returncode) for process in running] == [("", 0)] * 3
    counts = Workspace(past_workspace.folder).export("pos")["site"].value_counts()
    assert (counts["x"], counts["y"], len(past_workspace.models.lineage())) == (4999, 4999, 2)


@pytest.mark.parametrize(
    ("pattern", "text", "message"),
    [
        ("models/hourly/*/s1a.txt", "tree", "is damaged (s1a.txt). Run `meshcast train`"),
        ("models/hourly/*/checksums.json", "", "is damaged"),
        ("history/pos/2024-10*.parquet", "PAR1", "is damaged"),
        ("history/catalogue.db", "x" * 5000, "cannot be used"),
        ("format.json", '{"format_version": 3}', "Upgrade meshcast. Nothing was changed."),
    ],
)
def test_a_damaged_or_newer_file_is_named_and_left_alone(
    past_workspace, tmp_path, capsys, pattern, text, message
):
    folder = shutil.copytree(
        past_workspace.folder,
        tmp_path / "copy",
        ignore=shutil.ignore_patterns("*-shm", "*-wal") if "db" in pattern else None,
    )
    (path,) = folder.glob(pattern)
    path.write_text(text)
    assert main(["forecast", "--at", "2024-11-01", "-w", str(folder)]) == 1
    assert message in capsys.readouterr().err
    assert path.read_text() == text
