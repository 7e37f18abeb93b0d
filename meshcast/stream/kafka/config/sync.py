"""Keeps a workspace and the catalogue in step, and briefs the stages on what they now hold.

Each thing is compared with how it stood at the last sync. If only the catalogue has moved, the
workspace follows. If the workspace has, and may publish, the catalogue follows.
"""

import json
import logging
import time
from typing import Any

import msgspec
from filelock import FileLock

from meshcast.errors import MeshcastError
from meshcast.features.core.requests import FEEDS
from meshcast.feeds.importer import receipt_sites
from meshcast.memo import Memo, Value
from meshcast.models.hourly.model import USUAL_LEVEL
from meshcast.models.hourly.registry import usual_level_model
from meshcast.stream.kafka.client import topics
from meshcast.stream.kafka.client.cluster import Cluster
from meshcast.stream.kafka.client.records import encode
from meshcast.stream.kafka.config import shared
from meshcast.stream.kafka.config.config_topic import ConfigTopic
from meshcast.stream.kafka.config.regions import Regions, default_region_km
from meshcast.stream.kafka.config.shared import Entry, Shared
from meshcast.stream.kafka.config.snapshot import (
    ClusterSnapshot,
    ClusterSpec,
    HistoryMetadata,
    HistoryVersion,
)
from meshcast.stream.runtime.service_clock import RECORDING_AGE
from meshcast.workspace.directory import FORMAT_VERSION, MESH_LEVEL, SETTINGS_FILE, WorkspaceDir
from meshcast.workspace.schema import CELLS, KINDS, SITES
from meshcast.workspace.storage.files import write_text
from meshcast.workspace.watched import Tiles, watched_area

log = logging.getLogger(__name__)

SETTINGS = "settings"
NO_KEEPER = "waiting for a keeper to publish its workspace"


class Sync:
    def __init__(
        self,
        cluster: Cluster,
        catalogue: ConfigTopic,
        workspace: WorkspaceDir,
        *,
        publishes: bool,
        may_play_back: bool,
    ) -> None:
        self._cluster, self._catalogue, self._workspace = cluster, catalogue, workspace
        self._publishes, self._may_play_back = publishes, may_play_back
        self._path, self._identity = (
            workspace.folder / "kafka.json",
            cluster.identity(topics.CATALOGUE),
        )
        tables = (shared.SharedTable(workspace, kind) for kind in (SITES, CELLS))
        self._things = [
            *tables,
            shared.Zones(workspace),
            shared.AccessTokens(workspace),
            shared.Model(workspace),
        ]
        self._memo = Memo()
        self._started = False

    def step(self) -> ClusterSnapshot | None:
        """None until a keeper has published."""
        self._catalogue.refresh()
        stamps = [thing.stamp() for thing in self._things], self._workspace.history.revision
        return self._memo.get("briefing", (self._catalogue.entries, stamps), self._synchronise)

    def _synchronise(self) -> ClusterSnapshot | None:
        # Processes may share a workspace, and each must see what the last one published.
        with FileLock(self._path.with_suffix(".lock")):
            self._catalogue.refresh()
            founding = self._check_founding()
            saved = json.loads(self._path.read_bytes()) if self._path.exists() else {}
            synced: dict[str, Any] = dict(saved.get(self._identity, {}))
            revision = self._workspace.history.revision
            imported = synced.get("revision") != revision
            for thing in self._things:
                before = self._workspace.history.revision
                self._sync(thing, synced)
                revision += self._workspace.history.revision > before  # adopting is no import
            if self._publishes:
                self._publish(synced, founding, imported=imported)
                synced["revision"] = revision
            if synced != saved.get(self._identity):
                write_text(self._path, json.dumps({self._identity: synced}))
        self._started = True
        return self._snapshot(synced)

    def publish_facts(self, found: HistoryMetadata) -> None:
        """Facts only ever add up, so that keepers cannot contradict each other."""
        known = HistoryMetadata()
        if value := self._catalogue.entries.get("facts"):
            known = msgspec.msgpack.decode(value, type=HistoryMetadata)
        facts = HistoryMetadata(
            known.mesh_level or found.mesh_level,
            known.tiles | found.tiles,
            known.receipt_sites | found.receipt_sites,
        )
        if facts != known:
            self._catalogue.put({"facts": encode(facts)})

    def _check_founding(self) -> ClusterSpec | None:
        founding, settings = self._entry("founding", ClusterSpec), self._workspace.settings
        if founding is None:
            return None
        if founding.format_version > FORMAT_VERSION:
            raise MeshcastError("A newer meshcast has written these topics. Upgrade this one.")
        for name in ("timezone", "population_step_minutes"):
            if (theirs := getattr(founding, name)) != getattr(settings, name):
                raise MeshcastError(
                    f"The topics {self._cluster.settings.prefix}.* have {name} {theirs}, and this "
                    f"workspace {getattr(settings, name)}. Give it another kafka.prefix."
                )
        return founding

    def _sync(self, thing: Shared, synced: dict[str, Any]) -> None:
        def read() -> Entry | None:
            try:
                return thing.read()
            except MeshcastError as error:
                log.error("%s The cluster's %s stays in use.", error, thing.key)
                return None

        def local() -> Entry | None:
            return self._memo.get(f"local {thing.key}", thing.stamp(), read)

        ours = local()
        theirs, before = self._entry(thing.key, Entry), synced.get(thing.key)
        if (
            theirs is not None
            and theirs.digest != before
            and theirs.digest != (ours and ours.digest)
        ):
            # If both have moved, whatever is merged here goes back out below.
            thing.adopt(theirs, first_contact=before is None or before != (ours and ours.digest))
            ours = local()
        if ours is not None and self._publishes and ours.digest != (theirs and theirs.digest):
            self._catalogue.put({thing.key: encode(ours)})
            log.info("Published this workspace's %s", thing.key)
            theirs = ours
        if theirs is not None:
            synced[thing.key] = theirs.digest

    def _publish(
        self, synced: dict[str, Any], founding: ClusterSpec | None, *, imported: bool
    ) -> None:
        workspace, known = self._workspace, self._entry("imports", HistoryVersion)
        entries: dict[str, bytes] = {}
        if imported or not self._started:
            level, receipts = (
                workspace.history.metadata(MESH_LEVEL),
                frozenset(receipt_sites(workspace)),
            )
            self.publish_facts(HistoryMetadata(level, Tiles(workspace).codes, receipts))
        # One that held the history and does not now has been restored from a backup.
        restored = not self._started and known and synced.get("imports") not in (None, known.id)
        if imported or restored or known is None:
            joining = "revision" not in synced
            ours = _imports(workspace, joining=joining)
            # A workspace that joins with less history than the cluster has must not displace it.
            if known is None or not joining or ours.id == known.id or ours.rows > known.rows:
                synced["imports"], entries["imports"] = ours.id, encode(ours)
            else:
                log.warning(
                    "Another workspace has more history, and serves it until the next import"
                )
        if not self._started and "imports" in synced:
            entries[SETTINGS] = (workspace.folder / SETTINGS_FILE).read_bytes()
        if founding is None:
            settings, sites = workspace.settings, len(workspace.history.read(SITES))
            region_km = self._cluster.settings.region_km or default_region_km(sites)
            fixed = settings.timezone, settings.population_step_minutes, region_km
            entries["founding"] = encode(ClusterSpec(FORMAT_VERSION, *fixed))
        self._catalogue.put(entries)
        self._catalogue.refresh()

    def _snapshot(self, synced: dict[str, Any]) -> ClusterSnapshot | None:
        founding, imports = (
            self._entry("founding", ClusterSpec),
            self._entry("imports", HistoryVersion),
        )
        if founding is None or imports is None:
            return None
        workspace, facts = (
            self._workspace,
            self._entry("facts", HistoryMetadata) or HistoryMetadata(),
        )
        if facts.mesh_level and workspace.history.metadata(MESH_LEVEL) is None:
            workspace.history.append({}, {MESH_LEVEL: facts.mesh_level})
        places = (
            [synced.get(key) for key in ("sites", "cells", "zones")],
            facts.mesh_level,
            facts.tiles,
        )
        partitions = self._cluster.partitions(topics.REGIONS)
        regions = self._memo.get(
            "regions",
            places,
            lambda: Regions(watched_area(workspace, facts.tiles), partitions, founding.region_km),
        )
        chosen = self._entry("model", Entry) or imports.usual_level
        model = self._memo.get("in use", chosen, lambda: shared.model_from(chosen))
        stale = imports.newest < time.time() - RECORDING_AGE.total_seconds()
        holds = self._publishes and synced.get("imports") == imports.id
        return ClusterSnapshot(
            regions, model, facts, imports.id, holds, self._may_play_back and stale
        )

    def _entry(self, key: str, kind: type[Value]) -> Value | None:
        if (value := self._catalogue.entries.get(key)) is None:
            return None
        return self._memo.get(key, value, lambda: msgspec.msgpack.decode(value, type=kind))


def _imports(workspace: WorkspaceDir, *, joining: bool) -> HistoryVersion:
    """Copies of one workspace that join a cluster give their history the same name."""
    extents = {feed: extent for feed in FEEDS if (extent := workspace.history.extent(KINDS[feed]))}
    rows = sum(extent.rows for extent in extents.values())
    moving = [extent.last.timestamp() for feed, extent in extents.items() if feed != "weather"]
    name = shared.digest(
        repr((rows, moving, 0 if joining else workspace.history.revision)).encode()
    )
    usual = shared.model_entry(USUAL_LEVEL, usual_level_model(workspace).to_files())
    return HistoryVersion(name, rows, max(moving, default=0), usual)
