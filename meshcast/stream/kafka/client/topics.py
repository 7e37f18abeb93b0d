"""The topics, with their partitions and retention."""

from dataclasses import dataclass

LARGEST_INPUT_BYTES = 33 * 2**20  # a message of 32 MiB, with room for Kafka's own framing
LARGEST_RECORD_BYTES = 64 * 2**20


@dataclass(frozen=True)
class Topic:
    """One of meshcast's topics, and the settings that it is created with."""

    name: str  # after the prefix
    retention_days: int | None  # None: compacted
    partitioned: bool = True  # has as many partitions as the settings say; otherwise one
    is_input: bool = False

    @property
    def largest_bytes(self) -> int:
        return LARGEST_INPUT_BYTES if self.is_input else LARGEST_RECORD_BYTES

    def config(self, replicas: int) -> dict[str, str]:
        """The settings to create it with, if it has that many replicas."""
        config = {
            "max.message.bytes": str(self.largest_bytes),
            # Retention goes by timestamps, and a sender's own may be years old.
            "message.timestamp.type": "LogAppendTime",
            "min.insync.replicas": str(max(1, replicas - 1)),
        }
        if self.retention_days is None:
            return config | {"cleanup.policy": "compact", "segment.ms": str(3_600_000)}
        retention_ms = self.retention_days * 86_400_000
        return config | {"cleanup.policy": "delete", "retention.ms": str(retention_ms)}


# The names are stored. `docs/operations.md` says what each topic holds.
INPUTS = {feed: Topic(feed, 7, is_input=True) for feed in ("population", "weather", "pos")}
FORECASTS = Topic("forecasts", 7)
ALERTS = Topic("alerts", 7)
TICKS = Topic("ticks", 8, partitioned=False)
DEAD_LETTER = Topic("dead-letter", 30, partitioned=False)
REGIONS = Topic("regions", 7)
STATE = Topic("state", None)
BACKFILL = Topic("seeds", 1)
HISTORY = Topic("history", 7, partitioned=False)
CONFIG = Topic("catalogue", None, partitioned=False)
DELIVERIES = Topic("deliveries", 1)
ALL = (
    *INPUTS.values(),
    *(FORECASTS, ALERTS, TICKS, DEAD_LETTER),
    *(REGIONS, STATE, BACKFILL, HISTORY, CONFIG, DELIVERIES),
)
# Pairs that must have the same number of partitions.
CO_PARTITIONED = ((REGIONS, STATE), (REGIONS, BACKFILL), (ALERTS, DELIVERIES))
