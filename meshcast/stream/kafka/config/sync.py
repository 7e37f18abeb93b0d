"""Keeps a workspace and the config topic in sync, and makes the stages' snapshot of them.

Each shared item is compared with how it was at the last sync, which `kafka.json` records. If only
the topic has changed, the workspace follows. If the workspace has, and may publish, the topic does.
"""

import logging
import time

import msgspec
import pandas as pd
from msgspec.structs import replace

from meshcast.alerts.planned import NOTHING_PLANNED
from meshcast.errors import MeshcastError
from meshcast.feeds.importer import recent_receipt_sites
from meshcast.memo import Memo, Value
from meshcast.stream.kafka.client import topics
from meshcast.stream.kafka.client.cluster import Cluster
from meshcast.stream.kafka.client.records import encode
from meshcast.stream.kafka.config import handover, removed_sites, shared
from meshcast.stream.kafka.config.changes import changed_since
from meshcast.stream.kafka.config.config_topic import ConfigTopic
from meshcast.stream.kafka.config.imports import ImportGate
from meshcast.stream.kafka.config.regions import Regions, Tiling, default_region_km
from meshcast.stream.kafka.config.shared import Entry, SharedItem
from meshcast.stream.kafka.config.snapshot import (
    ClusterSnapshot,
    ClusterSpec,
    HistoryMetadata,
    HistoryVersion,
)
from meshcast.stream.kafka.config.sync_file import ANNOUNCED_KEY, REVISION_KEY, Synced, SyncFile
from meshcast.stream.kafka.config.versions import VERSION_KEY, version_to_publish
from meshcast.stream.runtime.playback import is_recent
from meshcast.workspace.directory import FORMAT_VERSION, MESH_LEVEL, WorkspaceDir
from meshcast.workspace.schema import CELLS, EVENTS, SITES
from meshcast.workspace.settings import settings_from
from meshcast.workspace.storage.damage import SETTINGS_FILE
from meshcast.workspace.storage.files import write_text
from meshcast.workspace.storage.packing import pack, unpack
from meshcast.workspace.watched import Tiles, watched_area

log = logging.getLogger(__name__)

# Stored keys of the config topic. Each `SharedItem` has a key of its own as well.
SETTINGS_KEY = "settings"
_SPEC_KEY = "founding"
_METADATA_KEY = "facts"
_PLANNED_KEY = "planned"
_EVENTS_KEY = "events"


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
        self._file = SyncFile(workspace.folder, cluster.topic_id(topics.CONFIG))
        self.gate = ImportGate(workspace.folder, self._file)
        self._tokens = shared.SharedTokens(workspace)
        self._sites = shared.SharedSites(workspace)
        self._items: list[SharedItem] = [
            self._sites,
            shared.SharedTable(workspace, CELLS),
            shared.SharedZones(workspace),
            self._tokens,
            shared.SharedModel(workspace),
            shared.SharedCrowdModel(workspace),
        ]
        self._memo = Memo()
        self._is_first_sync = True
        self._copied_settings: bytes | None = None
        self._published_plans: pd.DataFrame | None = None
        self._published_events: object = None  # their stamp in the history
        self._metadata_revision: int | None = None  # of the history, when it was last published

    def step(self) -> ClusterSnapshot | None:
        """Sync if either side has changed. Returns None until a keeper has published."""
        self._config.refresh()
        history = self._workspace.history
        stamps = [item.stamp() for item in self._items], history.revision, history.stamp(EVENTS)
        hour = time.time() // 3600  # since finished handovers expire
        inputs = self._config.entries, stamps, self._file.stamp(), self.gate.is_held(), hour
        return self._memo.get("snapshot", inputs, self._synchronise)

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

    def copy_settings(self) -> None:
        """Write the keeper's settings to this workspace if they differ. `serve` follows that."""
        published = self._config.entries.get(SETTINGS_KEY)
        if published is not None and published != self._copied_settings:
            self._copied_settings = published
            text = published.decode("utf-8-sig")
            if settings_from(text, "The keeper's meshcast.toml") != self._workspace.settings:
                write_text(self._workspace.folder / SETTINGS_FILE, text)

    def publish_planned(self, planned: pd.DataFrame) -> None:
        """Give the workers a table of `planned_hours`, unless they have it."""
        if planned is not self._published_plans:
            if (value := pack(planned)) != self._config.entries.get(_PLANNED_KEY):
                self._config.put({_PLANNED_KEY: value})
            self._published_plans = planned

    def _synchronise(self) -> ClusterSnapshot | None:
        history = self._workspace.history
        # Processes may share a workspace, and each must see what the last one published.
        with self._file.editing() as synced:
            self._config.refresh()
            spec = self._checked_spec()
            if self._publishes and shared.SharedTokens.key not in self._config.entries:
                self._tokens.repair_if_damaged()  # or the other processes would ask for none
            self._sync_removed_sites(synced)
            revision = history.revision
            is_held = REVISION_KEY in synced and self.gate.is_held()
            imported = synced.get(REVISION_KEY) != revision and not is_held
            # Writes of the sync's own must not be taken for an import the next time.
            own_writes = sum(self._sync_item(item, synced) for item in self._items)
            if self._publishes:
                self._publish(synced, spec, imported=imported)
                synced[REVISION_KEY] = (synced[REVISION_KEY] if is_held else revision) + own_writes
                if not is_held:
                    synced[ANNOUNCED_KEY] = revision
        self._is_first_sync = False
        return self._snapshot(synced)

    def _sync_removed_sites(self, synced: Synced) -> None:
        theirs = frozenset(self._decoded(removed_sites.KEY, list[str]) or ())
        self._sites.removed = removed_sites.sync_removed_sites(
            self._workspace, theirs, synced, publishes=self._publishes
        )
        if self._sites.removed != theirs:
            self._config.put({removed_sites.KEY: encode(sorted(self._sites.removed))})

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

    def _sync_item(self, item: SharedItem, synced: Synced) -> bool:
        """Returns whether adopting the cluster's copy has raised the history's revision."""
        history = self._workspace.history
        has_written = False
        ours = self._local_entry(item)
        theirs = self._decoded(item.key, Entry)
        last_digest = synced.get(item.key)
        if theirs is not None and theirs.digest not in (last_digest, _digest_of(ours)):
            # If both sides have changed, the merged result is published below.
            before = history.revision
            item.adopt(theirs, merge=last_digest is None or last_digest != _digest_of(ours))
            has_written = isinstance(item, shared.SharedTable) and history.revision > before
            ours = self._local_entry(item)
        if ours is not None and self._publishes and ours.digest != _digest_of(theirs):
            self._config.put({item.key: encode(ours)})
            log.info("Published this workspace's %s", item.key)
            theirs = ours
        if theirs is not None:
            synced[item.key] = theirs.digest
        return has_written

    def _local_entry(self, item: SharedItem) -> Entry | None:
        """The workspace's copy of an item; None if it has none, or one that cannot be read."""

        def read() -> Entry | None:
            try:
                return item.read()
            except MeshcastError as error:
                log.error("%s The cluster's %s stays in use.", error, item.key)
                return None

        return self._memo.get(f"local {item.key}", item.stamp(), read)

    def _publish(self, synced: Synced, spec: ClusterSpec | None, *, imported: bool) -> None:
        """Publish what is not a shared item: metadata, history version, settings and spec."""
        workspace = self._workspace
        published = self._decoded(VERSION_KEY, HistoryVersion)
        if (revision := workspace.history.revision) != self._metadata_revision:
            mesh_level = workspace.history.metadata(MESH_LEVEL)
            sites = frozenset(recent_receipt_sites(workspace))
            self.publish_metadata(HistoryMetadata(mesh_level, Tiles(workspace).codes, sites))
            self._metadata_revision = revision
        entries: dict[str, bytes] = {}
        if version := version_to_publish(
            workspace, synced, published, imported=imported, is_starting=self._is_first_sync
        ):
            synced[VERSION_KEY] = version.id
            entries[VERSION_KEY] = encode(version)
        if self._is_first_sync and VERSION_KEY in synced:
            entries[SETTINGS_KEY] = (workspace.folder / SETTINGS_FILE).read_bytes()
        if spec is None:
            entries[_SPEC_KEY] = encode(self._new_spec())
        elif spec.format_version < FORMAT_VERSION:  # an older process must refuse newer records
            entries[_SPEC_KEY] = encode(replace(spec, format_version=FORMAT_VERSION))
        # Events follow the history, so a keeper that joins without it cannot erase them.
        holds_history = version or (published and published.id == synced.get(VERSION_KEY))
        events_stamp = workspace.history.stamp(EVENTS)
        if holds_history and events_stamp != self._published_events:
            events = workspace.history.read(EVENTS)
            value = pack(events) if len(events) else b""
            if value != self._config.entries.get(_EVENTS_KEY, b""):
                entries = {_EVENTS_KEY: value} | entries  # first, so that no tick goes without
        self._config.put(entries)
        self._published_events = events_stamp if holds_history else None
        self._config.refresh()

    def _new_spec(self) -> ClusterSpec:
        settings = self._workspace.settings
        site_count = len(self._workspace.history.read(SITES))
        region_km = self._cluster.settings.region_km or default_region_km(site_count)
        return ClusterSpec(
            FORMAT_VERSION, settings.timezone, settings.population_step_minutes, region_km
        )

    def _snapshot(self, synced: Synced) -> ClusterSnapshot | None:
        spec = self._decoded(_SPEC_KEY, ClusterSpec)
        version = self._decoded(VERSION_KEY, HistoryVersion)
        if spec is None or version is None:
            return None
        workspace = self._workspace
        metadata = self._decoded(_METADATA_KEY, HistoryMetadata) or HistoryMetadata()
        if metadata.mesh_level and workspace.history.metadata(MESH_LEVEL) is None:
            workspace.history.append({}, {MESH_LEVEL: metadata.mesh_level})
        holds_history = self._publishes and synced.get(VERSION_KEY) == version.id
        regions = self._regions(synced, spec, metadata, assigns=holds_history)
        entry = self._decoded(shared.SharedModel.key, Entry) or version.usual_level
        crowd_entry = self._decoded(shared.SharedCrowdModel.key, Entry)
        planned = self._config.entries.get(_PLANNED_KEY)
        events = self._config.entries.get(_EVENTS_KEY)
        return ClusterSnapshot(
            regions=regions,
            model=self._memo.get("model in use", entry, lambda: shared.model_from(entry)),
            history_metadata=metadata,
            history_id=version.id,
            holds_history=holds_history,
            changed_since=changed_since(version.changes),
            may_play_back=self._may_play_back and not is_recent(version.newest, time.time()),
            removed_sites=self._sites.removed,
            events=self._memo.get(
                "events",
                events,
                lambda: EVENTS.conform(unpack(events) if events else pd.DataFrame()),
            ),
            planned=self._memo.get(
                "plans", planned, lambda: unpack(planned) if planned else NOTHING_PLANNED
            ),
            crowd_model=self._memo.get(
                "crowd model in use", crowd_entry, lambda: shared.crowd_model_from(crowd_entry)
            ),
        )

    def _regions(
        self, synced: Synced, spec: ClusterSpec, metadata: HistoryMetadata, *, assigns: bool
    ) -> Regions:
        """With `assigns`, it first starts a handover of each site whose partition must change."""
        digests = [synced.get(key) for key in ("sites", "cells", "zones")]
        places = digests, self._sites.removed, metadata.mesh_level, metadata.tiles
        area = self._memo.get("area", places, lambda: watched_area(self._workspace, metadata.tiles))
        partitions = self._cluster.partitions(topics.REGIONS)
        owners = Tiling(partitions, spec.region_km).site_owners(area)
        assignment = published = self._decoded(handover.KEY, handover.Assignment) or {}
        if assigns:
            step_seconds = spec.population_step_minutes * 60
            assignment = handover.updated_assignment(published, owners, time.time(), step_seconds)
            if assignment != published:
                self._config.put({handover.KEY: encode(assignment)})
        moving = handover.moving_sites(assignment, owners)
        return self._memo.get(
            "regions", (places, moving), lambda: Regions(area, partitions, spec.region_km, moving)
        )

    def _decoded(self, key: str, record_type: type[Value]) -> Value | None:
        if (value := self._config.entries.get(key)) is None:
            return None
        return self._memo.get(key, value, lambda: msgspec.msgpack.decode(value, type=record_type))


def _digest_of(entry: Entry | None) -> str | None:
    return None if entry is None else entry.digest
