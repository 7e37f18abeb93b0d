"""What the catalogue says of a cluster, and what the stages are told of it."""

from dataclasses import dataclass

import msgspec

from meshcast.models.hourly.model import HourlyModel
from meshcast.stream.kafka.config.regions import Regions
from meshcast.stream.kafka.config.shared import Entry


class ClusterSpec(msgspec.Struct):
    """Fixed for a prefix by its first keeper, since the state's meaning rests on it."""

    format_version: int
    timezone: str
    population_step_minutes: int
    region_km: int


class HistoryMetadata(msgspec.Struct, frozen=True):
    """What keepers know from their history."""

    mesh_level: int | None = None
    tiles: frozenset[str] = frozenset()
    receipt_sites: frozenset[str] = frozenset()


class HistoryVersion(msgspec.Struct):
    """Names the history as of its last import. Only a workspace that has it answers wants."""

    id: str
    rows: int
    newest: float
    usual_level: Entry  # the model, for as long as none is trained


@dataclass(frozen=True)
class ClusterSnapshot:
    regions: Regions
    model: HourlyModel
    facts: HistoryMetadata
    history: str
    holds_history: bool
    may_play_back: bool
