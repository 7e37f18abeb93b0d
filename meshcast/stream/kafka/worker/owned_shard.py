"""What a worker keeps beside each shard: its place in the `regions` topic, and its last commit."""

import time
import uuid
from dataclasses import dataclass, field
from typing import NamedTuple

from meshcast.stream.kafka.client.chunks import Assembler, Position, StoredChunks
from meshcast.stream.kafka.worker.shard import Shard

# An offset, and as its metadata a random token, which tells this commit from any other at the same
# offset. After a space follows the `end` of its `Position`, which format 1 did not have.
Commit = tuple[int, str]


def new_commit(position: Position) -> Commit:
    return position.start, f"{uuid.uuid4().hex} {position.end}"


def position_of(commit: Commit) -> Position:
    offset, metadata = commit
    return Position(offset, int(metadata.partition(" ")[2] or offset))


@dataclass
class OwnedShard:
    """A shard that this process runs."""

    shard: Shard
    assembler: Assembler
    state_chunks: StoredChunks
    committed: Commit | None
    committed_at: float = field(default_factory=time.monotonic)
    # It has ticks due, or is in the middle of a change. After an error it is restored from Kafka.
    busy: bool = False


class Failure(NamedTuple):
    """How far a shard had got when its work was lost to an error."""

    offset: int
    next_tick: int

    @classmethod
    def of(cls, owned: OwnedShard) -> "Failure":
        return cls(owned.assembler.next_offset, owned.shard.checkpoint.trigger.next_tick or 0)

    def is_behind(self, restored: OwnedShard) -> bool:
        """Whether a commit of the restored shard would now include all that was lost."""
        reached = Failure.of(restored)
        # Any tick will do, since the start of playback turns the clock back.
        has_ticked = reached.next_tick >= self.next_tick or bool(restored.shard.uncommitted)
        return reached.offset > self.offset and has_ticked
