import pytest

from meshcast import MeshcastError, Workspace
from meshcast.models.hourly.model import USUAL_LEVEL
from meshcast.models.hourly.registry import model_in_use
from meshcast.workspace.model_store import ModelStore
from tests.support.town import SPLIT


def add(store, *numbers):
    return [store.add("m", {"a.txt": str(number)}) for number in numbers]


def lose_lineage(folder):
    for path in folder.glob("*in-use.json*"):
        path.write_text("")


def test_five_are_kept_and_no_rollback_brings_a_rejected_one_back(tmp_path):
    store = ModelStore(tmp_path)
    ids = add(store, *range(7))
    assert store.lineage() == ids[:1:-1]
    assert {path.name for path in tmp_path.glob("m-*")} == set(ids[2:])
    assert [store.roll_back() for _ in range(4)] == ids[5:1:-1]
    with pytest.raises(MeshcastError, match="no earlier model"):
        store.roll_back()
    lose_lineage(tmp_path)
    store.repair()
    assert store.lineage() == [ids[2]]
    assert store.read(ids[2]) == {"a.txt": "2"}


def test_a_rollback_passes_over_a_damaged_model(tmp_path):
    store = ModelStore(tmp_path)
    oldest, damaged, _ = add(store, 1, 2, 3)
    (tmp_path / damaged / "a.txt").unlink()
    assert store.roll_back() == oldest


def test_training_over_a_lost_lineage_deletes_no_model(tmp_path):
    store = ModelStore(tmp_path)
    ids = add(store, *range(5))
    lose_lineage(tmp_path)
    ids += add(store, 5)
    assert store.current == ids[-1]
    assert [store.read(name)["a.txt"] for name in ids] == list("012345")


def test_an_empty_lineage_gives_the_usual_level(past_workspace, caplog):
    (past_workspace.folder / "models/hourly/in-use.json").write_text("")
    forecasts = Workspace(past_workspace.folder).forecast(at=SPLIT)
    assert forecasts["usual"].max() > 0
    assert model_in_use(past_workspace).id == USUAL_LEVEL
    assert "in-use.json is empty" in caplog.text
