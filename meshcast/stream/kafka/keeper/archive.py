"""Stores batches of the `history` topic in the workspace."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping

import pandas as pd

from meshcast.feeds.files.table import source_from_frame
from meshcast.feeds.importer import Importer, sites_with_receipts
from meshcast.feeds.source import ReadOptions
from meshcast.stream.kafka.client.records import CompleteUntil, Readings, Record
from meshcast.stream.kafka.config.snapshot import ClusterSnapshot, HistoryMetadata
from meshcast.stream.kafka.keeper.corrections import Corrections
from meshcast.workspace.directory import MESH_LEVEL, WorkspaceDir
from meshcast.workspace.history.merging import concatenate, merge
from meshcast.workspace.schema import KINDS, POPULATION, POS, SITES, Kind
from meshcast.workspace.storage.packing import unpack
from meshcast.workspace.watched import Tiles

_SAMPLE_ROWS = 500  # of population, from which the mesh level is detected


class Archive:
    """Puts readings and their offset into the workspace in one transaction, so each is stored once.

    It lists the sites that are new, and tells `corrections` what each batch of POS has changed.
    """

    def __init__(
        self,
        workspace: WorkspaceDir,
        corrections: Corrections,
        publish_metadata: Callable[[HistoryMetadata], None],
    ) -> None:
        self._workspace = workspace
        self._corrections = corrections
        self._publish_metadata = publish_metadata
        self._tiles = Tiles(workspace)

    def store(
        self, batch: Iterable[Record], offset: Mapping[str, int], snapshot: ClusterSnapshot
    ) -> None:
        pieces, complete_until = _contents(batch)
        if not pieces and not complete_until:
            return
        history = self._workspace.history
        tables = {
            kind: some[0] if len(some) == 1 else merge(kind, some, whole_receipts=False)
            for kind, some in pieces.items()
        }
        mesh_level = history.metadata(MESH_LEVEL)
        if POPULATION in tables:
            self._tiles.add(tables[POPULATION]["cell"])
            if mesh_level is None and snapshot.regions.cell_count == 0:
                mesh_level = self._detect_mesh_level(tables[POPULATION])
        metadata = {**offset, MESH_LEVEL: mesh_level}
        receipt_sites = set()
        if POS in tables:
            receipt_sites = sites_with_receipts(tables[POS])
            if new_sites := self._new_sites(tables[POS], snapshot):
                tables[SITES] = SITES.conform(pd.DataFrame({"site": sorted(new_sites)}))
        if POS in tables and snapshot.holds_history:
            self._corrections.follow_append(
                concatenate(POS, pieces[POS]),
                lambda more: history.append(tables, metadata | more, complete_until=complete_until),
                snapshot,
            )
        else:
            history.append(tables, metadata, complete_until=complete_until)
        tiles = self._tiles.codes if mesh_level else frozenset()
        self._publish_metadata(HistoryMetadata(mesh_level, tiles, frozenset(receipt_sites)))

    def _new_sites(self, pos: pd.DataFrame, snapshot: ClusterSnapshot) -> set[str]:
        sites = set(pos["site"].unique()) - snapshot.regions.site_ids
        if sites:  # the snapshot may be older than the workspace
            sites -= set(self._workspace.history.read(SITES)["site"])
        return sites

    def _detect_mesh_level(self, population: pd.DataFrame) -> int | None:
        sample = source_from_frame(
            population.head(_SAMPLE_ROWS).astype({"cell": "str"}), "The readings"
        )
        return Importer(self._workspace).check(POPULATION, [sample], ReadOptions()).mesh_level


def _contents(
    batch: Iterable[Record],
) -> tuple[dict[Kind, list[pd.DataFrame]], dict[str, pd.Timestamp]]:
    """Each kind's tables in order, and the latest time up to which each site is complete."""
    pieces = defaultdict(list)
    complete_until: dict[str, pd.Timestamp] = {}
    for record in batch:
        if isinstance(record, Readings):
            rows = unpack(record.rows)
            # POS that an earlier release routed has fewer columns.
            pieces[KINDS[record.feed]].append(POS.conform(rows) if record.feed == "pos" else rows)
        elif isinstance(record, CompleteUntil):
            for site, time in record.times().items():
                complete_until[site] = max(time, complete_until.get(site, time))
    return pieces, complete_until
