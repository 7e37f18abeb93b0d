"""The topics, with their partitions and retention, and a record to write to one."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

LARGEST_INPUT_BYTES = 33 * 2**20  # a message of 32 MiB, with room for Kafka's own framing
DEFAULT_LIMIT_BYTES = 2**20  # Kafka's default `max.message.bytes`, less 12


@dataclass(frozen=True)
class Topic:
    """One of meshcast's topics, and the settings that it is created with."""

    name: str  # after the prefix
    retention_days: int | None  # None: compacted
    partitioned: bool = True  # has as many partitions as the settings say; otherwise one is used
    # Other programs write the inputs and read the outputs, so only internal records are chunked.
    use: Literal["input", "output", "internal"] = "internal"

    def full_name(self, prefix: str) -> str:
        """Its name on the brokers."""
        return f"{prefix}.{self.name}"

    def config(self, replicas: int) -> dict[str, str]:
        """The settings to create it with, if it has that many replicas."""
        config = {
            # Retention goes by timestamps, and a sender's own may be years old.
            "message.timestamp.type": "LogAppendTime",
            "min.insync.replicas": str(max(1, replicas - 1)),
        }
        if self.use == "input":
            config["max.message.bytes"] = str(LARGEST_INPUT_BYTES)
        if self.retention_days is None:
            return config | {"cleanup.policy": "compact", "segment.ms": str(3_600_000)}
        retention_ms = self.retention_days * 86_400_000
        return config | {"cleanup.policy": "delete", "retention.ms": str(retention_ms)}


class OutgoingRecord(NamedTuple):
    """A record to be written."""

    topic: Topic
    value: bytes | None  # None deletes the key from a compacted topic
    key: str | None = None
    partition: int | None = None  # None lets the producer choose, by key
    headers: tuple[tuple[str, bytes], ...] = ()


# The names are stored. `docs/kafka.md` says what each topic holds.
INPUTS = {feed: Topic(feed, 7, use="input") for feed in ("population", "weather", "pos")}
FORECASTS = Topic("forecasts", 7, use="output")
ALERTS = Topic("alerts", 7, use="output")
TICKS = Topic("ticks", 8, partitioned=False)
DEAD_LETTER = Topic("dead-letter", 30, partitioned=False, use="output")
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
# Groups that must have the same number of partitions.
CO_PARTITIONED = ((REGIONS, STATE, BACKFILL), (ALERTS, DELIVERIES))
