import shutil
from dataclasses import replace

import pytest

from meshcast.clock import DAY
from meshcast.models import challenge as module
from meshcast.models.catalogue import model_in_use, put_in_use
from meshcast.models.challenge import challenge
from meshcast.models.live import Live
from meshcast.models.training import train
from meshcast.workspace.store import Store
from tests.town import END, SPLIT, at


@pytest.fixture
def store(town_store, tmp_path):
    return Store(shutil.copytree(town_store.folder, tmp_path / "w"))


@pytest.fixture(scope="module")
def weak(town_store):
    return train(
        town_store, Live, at("2024-09-24"), without=["population"], parameters={"rounds": 5}
    )


def test_a_better_model_takes_over_and_the_old_one_stays(store, weak):
    old = put_in_use(store, weak).id
    assert challenge(store, END).outcome == "promoted"
    assert model_in_use(store).until == END - 3 * DAY
    assert store.models.roll_back() == old


def test_a_worse_model_is_turned_down(store, models, weak, monkeypatch):
    kept = put_in_use(store, models["live"]).id
    monkeypatch.setattr(module, "train", lambda *_, **__: weak)
    assert challenge(store, END).outcome == "rejected"
    assert store.models.lineage() == [kept]


def test_models_are_never_compared_on_days_that_one_has_seen(store, models):
    put_in_use(store, replace(models["live"], until=at("2024-11-04")))
    assert challenge(store, END).outcome == "skipped"
    assert challenge(store, SPLIT).outcome == "skipped"
