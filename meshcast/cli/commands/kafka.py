"""`topics`, and what `--kafka` does for `serve` and `replay`."""

import gc
import logging
from argparse import Namespace
from pathlib import Path

import pandas as pd
from kafka.errors import KafkaError

from meshcast.cli.arguments.serving import ROLES
from meshcast.cli.output.terminal import progress, say
from meshcast.errors import StorageError
from meshcast.stream.kafka.client.admin_script import admin_script
from meshcast.stream.kafka.client.cluster import Cluster, with_environment
from meshcast.stream.kafka.config.joining import workspace_from
from meshcast.stream.kafka.publishing import publish_history
from meshcast.stream.kafka.service import KafkaService
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.settings.kafka import Kafka
from meshcast.workspace.storage.damage import SETTINGS_FILE

log = logging.getLogger(__name__)

# Between two runs of the cycle collector. A national tick makes half a million objects that are in
# no cycle, and at Python's default of 700 it would spend a quarter of its time searching them.
_ALLOCATIONS_PER_COLLECTION = 200_000


def run_topics(args: Namespace) -> None:
    """Needs no broker and no workspace."""
    is_workspace = (args.workspace / SETTINGS_FILE).exists()
    settings = WorkspaceDir(args.workspace).settings.kafka if is_workspace else Kafka()
    say(admin_script(with_environment(settings)))


def join_cluster(args: Namespace, scratch: Path) -> KafkaService:
    """The service for `serve --kafka`.

    If the workspace folder is empty or absent, a workspace is made in `scratch` from what the
    cluster holds, and the process cannot be the keeper.
    """
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    folder = args.workspace
    roles = set(args.role or ROLES)
    has_workspace = (folder.exists() and any(folder.iterdir())) or "keeper" in (args.role or ())
    try:
        if has_workspace:
            workspace = WorkspaceDir(folder)
            cluster = Cluster(args.kafka, workspace.settings.kafka)
        else:
            log.info("%s is empty, so everything comes from the cluster", folder)
            workspace = workspace_from(Cluster(args.kafka, Kafka()), scratch)
            # All workers must use the same timing. The keeper's connection settings are not copied.
            shared = workspace.settings.kafka.model_dump(
                include={"settle_seconds", "session_seconds"}
            )
            cluster = Cluster(args.kafka, Kafka(**shared))
            roles.discard("keeper")
        return KafkaService(
            workspace,
            cluster,
            roles,
            may_play_back=args.clock == "auto",
            copies_settings=not has_workspace,
        )
    except KafkaError as error:
        raise StorageError(f"Kafka at {args.kafka}: {error}") from error


def publish(
    workspace: WorkspaceDir, args: Namespace, start: pd.Timestamp, end: pd.Timestamp | None
) -> None:
    """Sends the stored readings to the cluster's input topics, for `replay --kafka`."""
    logging.getLogger("kafka").setLevel(logging.CRITICAL)
    cluster = Cluster(args.kafka, workspace.settings.kafka)
    try:
        sent = publish_history(
            workspace, cluster, start, end, speed=args.speed, cut=args.cut, progress=progress
        )
    except KafkaError as error:
        raise StorageError(f"Kafka at {args.kafka}: {error}") from error
    say(f"Published {sent:,} readings to {cluster.settings.prefix}.* at {args.kafka}.")
