"""The workspace of a process that starts with an empty disk."""

import time
from contextlib import closing
from pathlib import Path

from meshcast.errors import StorageError
from meshcast.stream.kafka.client.cluster import Cluster
from meshcast.stream.kafka.config.config_topic import ConfigTopic
from meshcast.stream.kafka.config.sync import SETTINGS_KEY
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.settings import settings_from

_KEEPER_WAIT_SECONDS = 30  # for a keeper that was started at the same time as this process


def workspace_from(cluster: Cluster, folder: Path) -> WorkspaceDir:
    """A new workspace with the keeper's settings, which it waits for."""
    with closing(ConfigTopic(cluster)) as config:
        deadline = time.monotonic() + _KEEPER_WAIT_SECONDS
        while SETTINGS_KEY not in config.entries and time.monotonic() < deadline:
            time.sleep(0.5)
            config.refresh()
        if SETTINGS_KEY not in config.entries:
            raise StorageError(
                f"There is no workspace here, and no keeper has put one in {cluster.servers}. "
                "Start `meshcast serve --kafka` on the workspace first, or name it with -w."
            )
        text = config.entries[SETTINGS_KEY].decode("utf-8-sig")
    return WorkspaceDir.create(folder, settings_from(text, "The keeper's meshcast.toml"))
