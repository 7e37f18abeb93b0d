"""The config topic's records about the cluster, and the snapshot of them that the stages use.

The field names of the msgspec structs are stored.
"""

from dataclasses import dataclass, field

import msgspec
import pandas as pd

from meshcast.models.crowd.model import FORMULA, CrowdModel
from meshcast.models.hourly.model import HourlyModel
from meshcast.stream.kafka.config.changes import Change, ChangedHours
from meshcast.stream.kafka.config.regions import Regions
from meshcast.stream.kafka.config.shared import Entry
from meshcast.workspace.schema import EVENTS


class ClusterSpec(msgspec.Struct):
    """Settings that the first keeper fixes for a prefix, since saved state depends on them."""

    format_version: int
    timezone: str
    population_step_minutes: int
    region_km: int


class HistoryMetadata(msgspec.Struct, frozen=True):
    """What keepers know from their history, and processes without history need."""

    mesh_level: int | None = None  # of the JIS mesh, if the cells are on it
    tiles: frozenset[str] = frozenset()  # the 10 km tiles that the population feed covers
    receipt_sites: frozenset[str] = frozenset()  # sites whose POS comes as receipts


class HistoryVersion(msgspec.Struct):
    """Identifies the history as of its last import. Only a workspace that has it may backfill."""

    id: str
    rows: int  # of all feeds
    newest: float  # the time of the newest population or POS, in seconds since 1970
    usual_level: Entry  # the model to use for as long as none is trained
    changes: list[Change] = []  # those that led to it, newest first, as far back as they are known


@dataclass(frozen=True)
class ClusterSnapshot:
    """The cluster's config at one moment, ready for use. Each step of a stage is given one."""

    regions: Regions
    model: HourlyModel
    history_metadata: HistoryMetadata
    history_id: str  # of the current `HistoryVersion`
    holds_history: bool  # this process is a keeper, and its workspace has that version
    may_play_back: bool  # playback is allowed, and the history has no recent readings
    removed_sites: frozenset[str] = frozenset()
    planned: pd.DataFrame = field(default_factory=pd.DataFrame)  # see `planned_hours`
    events: pd.DataFrame = field(default_factory=EVENTS.empty)  # all that the history has
    crowd_model: CrowdModel = FORMULA
    # By the id of each recent history version: the hours in which the current one differs.
    changed_since: dict[str, ChangedHours] = field(default_factory=dict)
