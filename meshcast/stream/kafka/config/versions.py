"""Which version of its history a keeper announces, and how that differs from the last one."""

import logging
import uuid

from msgspec.structs import replace

from meshcast.features.core.requests import FEEDS
from meshcast.models.hourly.model import USUAL_LEVEL
from meshcast.models.hourly.registry import usual_level_model
from meshcast.stream.kafka.config import shared
from meshcast.stream.kafka.config.changes import Change, ChangedHours
from meshcast.stream.kafka.config.snapshot import HistoryVersion
from meshcast.stream.kafka.config.sync_file import ANNOUNCED_KEY, REVISION_KEY, Synced
from meshcast.stream.runtime.playback import CLOCK_FEEDS
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import KINDS

log = logging.getLogger(__name__)

VERSION_KEY = "imports"  # stored in the config topic, and in `kafka.json`
_KEPT_CHANGES = 20  # a worker that is more imports behind than this fetches its whole window


def version_to_publish(
    workspace: WorkspaceDir,
    synced: Synced,
    published: HistoryVersion | None,
    *,
    imported: bool,
    is_starting: bool,
) -> HistoryVersion | None:
    """This workspace's history version, if it should replace the published one."""
    joining = REVISION_KEY not in synced
    if published is None:
        return _history_version(workspace, joining=joining)
    # A workspace that starts with an earlier published version was restored from a backup.
    restored = is_starting and synced.get(VERSION_KEY) not in (None, published.id)
    if not imported and not restored:
        return None
    ours = _history_version(workspace, joining=joining)
    # A workspace that joins with less history than the cluster has must not displace it.
    if joining and ours.id != published.id and ours.rows <= published.rows:
        log.warning("Another workspace has more history, and serves it until the next import")
        return None
    return replace(ours, changes=_changes(workspace, synced, published))


def _changes(workspace: WorkspaceDir, synced: Synced, published: HistoryVersion) -> list[Change]:
    """The changes up to now. None are known unless this workspace published the last version."""
    if synced.get(VERSION_KEY) != published.id or ANNOUNCED_KEY not in synced:
        return []
    utc_hours = workspace.history.changed_since(synced[ANNOUNCED_KEY])
    if utc_hours is None:
        return []
    newest = Change(published.id, ChangedHours.from_utc(utc_hours, workspace.clock))
    return [newest, *published.changes][:_KEPT_CHANGES]


def _history_version(workspace: WorkspaceDir, *, joining: bool) -> HistoryVersion:
    """On joining, the id comes from the contents, so that copies of one workspace agree on it."""
    extents = {feed: extent for feed in FEEDS if (extent := workspace.history.extent(KINDS[feed]))}
    rows = sum(extent.rows for extent in extents.values())
    last_times = [extents[feed].last.timestamp() for feed in extents if feed in CLOCK_FEEDS]
    contents_id = shared.digest(repr((rows, last_times, 0)).encode())
    version_id = contents_id if joining else uuid.uuid4().hex
    usual_level = shared.model_entry(USUAL_LEVEL, usual_level_model(workspace).to_files())
    return HistoryVersion(version_id, rows, max(last_times, default=0), usual_level)
