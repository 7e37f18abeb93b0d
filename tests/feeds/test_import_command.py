"""The Python API tells all that `meshcast import` prints."""

import pytest

from meshcast import MeshcastError

SALES = "time,site,sales,weather\n03/04/2025 12:00,a,5,fine\n"


def test_python_warns_of_skipped_files_and_returns_the_summary(empty, write, command):
    folder = write(SALES, "drop/sales.csv").parent
    write("time,cell,population\n2025-04-03 12:00,533935961,5\n", "drop/people.csv")
    with pytest.warns(UserWarning, match=r"Passed over: .*people\.csv"):
        imported = empty.import_data("pos", folder, date_order="dmy", dry_run=True)
    assert isinstance(imported, int)
    assert (imported, imported.new_sites, imported.changed) == (1, ["a"], None)
    assert f"{imported.summary}\n" == command("pos", folder, "--date-order", "dmy", "--dry-run")


def test_python_refuses_a_choice_that_the_command_would(empty, write):
    with pytest.raises(MeshcastError, match='date_order: "dym" is not one of'):
        empty.import_data("pos", write(SALES), date_order="dym")
