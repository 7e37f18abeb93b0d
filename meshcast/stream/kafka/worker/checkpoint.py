"""The record from which a shard resumes."""

import msgspec

from meshcast.stream.kafka.worker.watermarks import TriggerState

CHECKPOINT_KEY = "head"  # stored in the state topic


class Checkpoint(msgspec.Struct):
    """All of a shard's saved state that is not grid rows or readings. Field names are stored."""

    trigger: TriggerState = msgspec.field(default_factory=TriggerState, name="progress")
    # The fingerprint of the last backfill that was applied.
    backfilled: str | None = msgspec.field(default=None, name="seeded")
    target: str | None = None  # what the saved sales rows measure
    episodes: bytes | None = None  # see `Engine.episodes`
    # Hours in which population came too late for the engine, until the keeper has sent them whole.
    late_hours: set[int] = set()
