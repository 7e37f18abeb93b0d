"""What `--kafka` does for `serve` and `replay`."""

import logging
from argparse import Namespace
from pathlib import Path

import pandas as pd
from kafka.errors import KafkaError

from meshcast.cli.arguments.serving import ROLES
from meshcast.cli.output.terminal import progress, say
from meshcast.errors import StorageError
from meshcast.stream.kafka.client.cluster import Cluster
from meshcast.stream.kafka.publishing import publish_history
from meshcast.stream.kafka.service import KafkaService, workspace_from
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.settings.kafka import Kafka

log = logging.getLogger(__name__)


def join_cluster(args: Namespace, scratch: Path) -> KafkaService:
    """The service for `serve --kafka`.

    If the workspace folder is empty or absent, a workspace is made in `scratch` from what the
    cluster holds, and the process cannot be the keeper.
    """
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
