"""Keeps a workspace and the config topic in sync, and makes the stages' snapshot of them.

Each shared item is compared with how it was at the last sync, which `kafka.json` records. If only
the topic has changed, the workspace follows. If the workspace has, and may publish, the topic does.
"""

import json
import logging
import time
from typing import Any

import msgspec
from filelock import FileLock

from meshcast.errors import MeshcastError
from meshcast.features.core.requests import FEEDS
from meshcast.feeds.importer import recent_receipt_sites
from meshcast.memo import Memo, Value
from meshcast.models.hourly.model import USUAL_LEVEL
from meshcast.models.hourly.registry import usual_level_model
from meshcast.stream.kafka.client import topics
from meshcast.stream.kafka.client.cluster import Cluster
from meshcast.stream.kafka.client.records import encode
from meshcast.stream.kafka.config import shared
from meshcast.stream.kafka.config.config_topic import ConfigTopic
from meshcast.stream.kafka.config.regions import Regions, default_region_km
from meshcast.stream.kafka.config.shared import Entry, SharedItem
from meshcast.stream.kafka.config.snapshot import (
    ClusterSnapshot,
    ClusterSpec,
    HistoryMetadata,
    HistoryVersion,
)
from meshcast.stream.runtime.playback import CLOCK_FEEDS, is_recent
from meshcast.workspace.directory import FORMAT_VERSION, MESH_LEVEL, SETTINGS_FILE, WorkspaceDir
from meshcast.workspace.schema import CELLS, KINDS, SITES
from meshcast.workspace.storage.files import write_text
from meshcast.workspace.watched import Tiles, watched_area

log = logging.getLogger(__name__)

# Stored keys of the config topic. Each `SharedItem` has a key of its own as well.
SETTINGS_KEY = "settings"
_SPEC_KEY = "founding"
_METADATA_KEY = "facts"
_VERSION_KEY = "imports"
_REVISION_KEY = "revision"  # only in `kafka.json`

# What `kafka.json` holds of the last sync: each item's digest, the id of the history version that
# this workspace published, and the revision that its history then had.
_Synced = dict[str, Any]


class ConfigSync:
    """Exchanges places, the model and tokens with the cluster. Only a keeper `publishes`."""

    def __init__(
        self,
        cluster: Cluster,
        config: ConfigTopic,
        workspace: WorkspaceDir,
        *,
        publishes: bool,
        may_play_back: bool,
    ) -> None:
        self._cluster = cluster
        self._config = config
        self._workspace = workspace
        self._publishes = publishes
        self._may_play_back = may_play_back
        self._path = workspace.folder / "kafka.json"
        self._topic_id = cluster.topic_id(topics.CONFIG)
        self._items: list[SharedItem] = [
            shared.SharedTable(workspace, SITES),
            shared.SharedTable(workspace, CELLS),
            shared.SharedZones(workspace),
            shared.SharedTokens(workspace),
            shared.SharedModel(workspace),
        ]
        self._memo = Memo()
        self._is_first_sync = True

    def step(self) -> ClusterSnapshot | None:
        """Sync if either side has changed. Returns None until a keeper has published."""
        self._config.refresh()
        stamps = [item.stamp() for item in self._items], self._workspace.history.revision
        return self._memo.get("snapshot", (self._config.entries, stamps), self._synchronise)

    def publish_metadata(self, found: HistoryMetadata) -> None:
        """Add to the cluster's metadata. Nothing is ever removed, so keepers cannot conflict."""
        published = HistoryMetadata()
        if value := self._config.entries.get(_METADATA_KEY):
            published = msgspec.msgpack.decode(value, type=HistoryMetadata)
        merged = HistoryMetadata(
            published.mesh_level or found.mesh_level,
            published.tiles | found.tiles,
            published.receipt_sites | found.receipt_sites,
        )
        if merged != published:
            self._config.put({_METADATA_KEY: encode(merged)})

    def _synchronise(self) -> ClusterSnapshot | None:
        history = self._workspace.history
        # Processes may share a workspace, and each must see what the last one published.
        with FileLock(self._path.with_suffix(".lock")):
            self._config.refresh()
            spec = self._checked_spec()
            saved = json.loads(self._path.read_bytes()) if self._path.exists() else {}
            synced: _Synced = dict(saved.get(self._topic_id, {}))
            revision = history.revision
            imported = synced.get(_REVISION_KEY) != revision
            for item in self._items:
                before = history.revision
                self._sync_item(item, synced)
                if history.revision > before:
                    revision += 1  # so that the next sync does not take this write for an import
            if self._publishes:
                self._publish(synced, spec, imported=imported)
                synced[_REVISION_KEY] = revision
            if synced != saved.get(self._topic_id):
                write_text(self._path, json.dumps({self._topic_id: synced}))
        self._is_first_sync = False
        return self._snapshot(synced)

    def _checked_spec(self) -> ClusterSpec | None:
        """The cluster's spec, if it has one yet. Raises if this workspace does not fit it."""
        spec = self._decoded(_SPEC_KEY, ClusterSpec)
        if spec is None:
            return None
        if spec.format_version > FORMAT_VERSION:
            raise MeshcastError("A newer meshcast has written these topics. Upgrade this one.")
        for name in ("timezone", "population_step_minutes"):
            theirs, ours = getattr(spec, name), getattr(self._workspace.settings, name)
            if theirs != ours:
                raise MeshcastError(
                    f"The topics {self._cluster.settings.prefix}.* have {name} {theirs}, and this "
                    f"workspace {ours}. Give it another kafka.prefix."
                )
        return spec

    def _sync_item(self, item: SharedItem, synced: _Synced) -> None:
        ours = self._local_entry(item)
        theirs = self._decoded(item.key, Entry)
        last_digest = synced.get(item.key)
        if theirs is not None and theirs.digest not in (last_digest, _digest_of(ours)):
            # If both sides have changed, the merged result is published below.
            item.adopt(theirs, merge=last_digest is None or last_digest != _digest_of(ours))
            ours = self._local_entry(item)
        if ours is not None and self._publishes and ours.digest != _digest_of(theirs):
            self._config.put({item.key: encode(ours)})
            log.info("Published this workspace's %s", item.key)
            theirs = ours
        if theirs is not None:
            synced[item.key] = theirs.digest

    def _local_entry(self, item: SharedItem) -> Entry | None:
        """The workspace's copy of an item; None if it has none, or one that cannot be read."""

        def read() -> Entry | None:
            try:
                return item.read()
            except MeshcastError as error:
                log.error("%s The cluster's %s stays in use.", error, item.key)
                return None

        return self._memo.get(f"local {item.key}", item.stamp(), read)

    def _publish(self, synced: _Synced, spec: ClusterSpec | None, *, imported: bool) -> None:
        """Publish what is not a shared item: metadata, history version, settings and spec."""
        workspace = self._workspace
        published = self._decoded(_VERSION_KEY, HistoryVersion)
        if imported or self._is_first_sync:
            mesh_level = workspace.history.metadata(MESH_LEVEL)
            sites = frozenset(recent_receipt_sites(workspace))
            self.publish_metadata(HistoryMetadata(mesh_level, Tiles(workspace).codes, sites))
        entries: dict[str, bytes] = {}
        if version := self._version_to_publish(synced, published, imported=imported):
            synced[_VERSION_KEY] = version.id
            entries[_VERSION_KEY] = encode(version)
        if self._is_first_sync and _VERSION_KEY in synced:
            entries[SETTINGS_KEY] = (workspace.folder / SETTINGS_FILE).read_bytes()
        if spec is None:
            entries[_SPEC_KEY] = encode(self._new_spec())
        self._config.put(entries)
        self._config.refresh()

    def _version_to_publish(
        self, synced: _Synced, published: HistoryVersion | None, *, imported: bool
    ) -> HistoryVersion | None:
        """This workspace's history version, if it should replace the published one."""
        joining = _REVISION_KEY not in synced
        if published is None:
            return _history_version(self._workspace, joining=joining)
        # A workspace that starts with an earlier published version was restored from a backup.
        restored = self._is_first_sync and synced.get(_VERSION_KEY) not in (None, published.id)
        if not imported and not restored:
            return None
        ours = _history_version(self._workspace, joining=joining)
        # A workspace that joins with less history than the cluster has must not displace it.
        if joining and ours.id != published.id and ours.rows <= published.rows:
            log.warning("Another workspace has more history, and serves it until the next import")
            return None
        return ours

    def _new_spec(self) -> ClusterSpec:
        settings = self._workspace.settings
        site_count = len(self._workspace.history.read(SITES))
        region_km = self._cluster.settings.region_km or default_region_km(site_count)
        return ClusterSpec(
            FORMAT_VERSION, settings.timezone, settings.population_step_minutes, region_km
        )

    def _snapshot(self, synced: _Synced) -> ClusterSnapshot | None:
        spec = self._decoded(_SPEC_KEY, ClusterSpec)
        version = self._decoded(_VERSION_KEY, HistoryVersion)
        if spec is None or version is None:
            return None
        workspace = self._workspace
        metadata = self._decoded(_METADATA_KEY, HistoryMetadata) or HistoryMetadata()
        if metadata.mesh_level and workspace.history.metadata(MESH_LEVEL) is None:
            workspace.history.append({}, {MESH_LEVEL: metadata.mesh_level})
        place_digests = [synced.get(key) for key in ("sites", "cells", "zones")]
        partitions = self._cluster.partitions(topics.REGIONS)
        regions = self._memo.get(
            "regions",
            (place_digests, metadata.mesh_level, metadata.tiles),
            lambda: Regions(watched_area(workspace, metadata.tiles), partitions, spec.region_km),
        )
        entry = self._decoded(shared.SharedModel.key, Entry) or version.usual_level
        return ClusterSnapshot(
            regions=regions,
            model=self._memo.get("model in use", entry, lambda: shared.model_from(entry)),
            history_metadata=metadata,
            history_id=version.id,
            holds_history=self._publishes and synced.get(_VERSION_KEY) == version.id,
            may_play_back=self._may_play_back and not is_recent(version.newest, time.time()),
        )

    def _decoded(self, key: str, record_type: type[Value]) -> Value | None:
        if (value := self._config.entries.get(key)) is None:
            return None
        return self._memo.get(key, value, lambda: msgspec.msgpack.decode(value, type=record_type))


def _digest_of(entry: Entry | None) -> str | None:
    return None if entry is None else entry.digest


def _history_version(workspace: WorkspaceDir, *, joining: bool) -> HistoryVersion:
    """On joining, the id leaves out the revision, so that copies of one workspace agree on it."""
    extents = {feed: extent for feed in FEEDS if (extent := workspace.history.extent(KINDS[feed]))}
    rows = sum(extent.rows for extent in extents.values())
    last_times = [extents[feed].last.timestamp() for feed in extents if feed in CLOCK_FEEDS]
    revision = 0 if joining else workspace.history.revision
    version_id = shared.digest(repr((rows, last_times, revision)).encode())
    usual_level = shared.model_entry(USUAL_LEVEL, usual_level_model(workspace).to_files())
    return HistoryVersion(version_id, rows, max(last_times, default=0), usual_level)
