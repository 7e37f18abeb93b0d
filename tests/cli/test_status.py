import pandas as pd

from meshcast.cli import main
from meshcast.models.crowd.model import CrowdModel
from meshcast.models.crowd.registry import crowd_models
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.settings import new_settings


def test_the_crowd_model_is_named_while_there_is_a_whole_one(tmp_path, capsys):
    def status():
        assert main(["-w", str(tmp_path), "status"]) == 0
        return capsys.readouterr().out

    store = crowd_models(WorkspaceDir.create(tmp_path, new_settings("Asia/Tokyo", "JP", 10)))
    assert "Crowd model" not in status()
    model_id = store.add("crowd", CrowdModel("", pd.Timestamp("2025-03-01", tz="UTC")).to_files())
    assert f"Crowd model: {model_id}, with data to 2025-03-01 09:00" in status()
    (store.folder / model_id / "model.json").write_text("")
    assert "Crowd model" not in (damaged := status())
    assert "Damaged" in damaged
