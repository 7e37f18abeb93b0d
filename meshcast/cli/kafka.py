"""What `--kafka` does for `serve` and `replay`."""

import logging
from argparse import Namespace
from pathlib import Path

import pandas as pd
from kafka.errors import KafkaError

from meshcast.cli.arguments.serving import ROLES
from meshcast.cli.terminal import progress, say
from meshcast.errors import StorageError
from meshcast.stream.kafka.cluster import Cluster
from meshcast.stream.kafka.publishing import publish_history
from meshcast.stream.kafka.service import Clustered, workspace_from
from meshcast.workspace.settings.kafka import Kafka
from meshcast.workspace.store import Store

log = logging.getLogger(__name__)


def join(args: Namespace, scratch: Path) -> Clustered:
    """With an empty or absent folder for a workspace, `scratch` takes one from the cluster."""
    folder, roles = args.workspace, set(args.role or ROLES)
    try:
        if (folder.exists() and any(folder.iterdir())) or "keeper" in (args.role or ()):
            store = Store(folder)
            cluster = Cluster(args.kafka, store.settings.kafka)
        else:
            log.info("%s is empty, so everything comes from the cluster", folder)
            store = workspace_from(Cluster(args.kafka, Kafka()), scratch)
            # How the keeper connects is its own affair; how workers pace themselves is not.
            shared = store.settings.kafka.model_dump(include={"settle_seconds", "session_seconds"})
            cluster, roles = Cluster(args.kafka, Kafka(**shared)), roles - {"keeper"}
        return Clustered(store, cluster, roles, may_play_back=args.clock == "auto")
    except KafkaError as error:
        raise StorageError(f"Kafka at {args.kafka}: {error}") from error


def publish(store: Store, args: Namespace, start: pd.Timestamp, end: pd.Timestamp | None) -> None:
    logging.getLogger("kafka").setLevel(logging.CRITICAL)
    cluster = Cluster(args.kafka, store.settings.kafka)
    try:
        sent = publish_history(
            store, cluster, start, end, speed=args.speed, cut=args.cut, progress=progress
        )
    except KafkaError as error:
        raise StorageError(f"Kafka at {args.kafka}: {error}") from error
    say(f"Published {sent:,} readings to {cluster.settings.prefix}.* at {args.kafka}.")
