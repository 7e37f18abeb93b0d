import shutil
from dataclasses import replace

import pytest

from meshcast.clock import DAY
from meshcast.models.hourly import promotion
from meshcast.models.hourly.promotion import retrain_and_promote
from meshcast.models.hourly.recipes.live import Live
from meshcast.models.hourly.registry import model_in_use, put_in_use
from meshcast.models.hourly.training import train
from meshcast.workspace.directory import WorkspaceDir
from tests.support.town import END, SPLIT, at


@pytest.fixture
def workspace(town_workspace, tmp_path):
    return WorkspaceDir(shutil.copytree(town_workspace.folder, tmp_path / "w"))


@pytest.fixture(scope="module")
def weak_model(town_workspace):
    return train(
        town_workspace, Live, at("2024-09-24"), without=["population"], parameters={"rounds": 5}
    )


def test_a_better_model_is_promoted_and_the_old_one_is_kept_for_rollback(workspace, weak_model):
    old = put_in_use(workspace, weak_model).id
    assert retrain_and_promote(workspace, END).outcome == "promoted"
    assert model_in_use(workspace).until == END - 3 * DAY
    assert workspace.models.roll_back() == old


def test_a_worse_model_is_rejected(workspace, models, weak_model, monkeypatch):
    kept = put_in_use(workspace, models["live"]).id
    monkeypatch.setattr(promotion, "train", lambda *_, **__: weak_model)
    assert retrain_and_promote(workspace, END).outcome == "rejected"
    assert workspace.models.lineage() == [kept]


def test_models_are_never_compared_on_days_that_one_has_seen(workspace, models):
    put_in_use(workspace, replace(models["live"], until=at("2024-11-04")))
    assert retrain_and_promote(workspace, END).outcome == "skipped"
    assert retrain_and_promote(workspace, SPLIT).outcome == "skipped"
