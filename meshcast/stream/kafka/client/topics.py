"""The topics, with their partitions and retention."""

from dataclasses import dataclass

LARGEST_INPUT_BYTES = 33 * 2**20
LARGEST_RECORD_BYTES = 64 * 2**20


@dataclass(frozen=True)
class Topic:
    name: str  # after the prefix
    days: int | None  # None: compacted
    shared: bool = True  # has the `partitions` setting's partitions, and otherwise one
    is_input: bool = False

    @property
    def config(self) -> dict[str, str]:
        largest = LARGEST_INPUT_BYTES if self.is_input else LARGEST_RECORD_BYTES
        # A sender's own stamps may be years old, and retention would go by them.
        config = {"max.message.bytes": str(largest), "message.timestamp.type": "LogAppendTime"}
        if self.days is None:
            return config | {"cleanup.policy": "compact", "segment.ms": str(3_600_000)}
        return config | {"cleanup.policy": "delete", "retention.ms": str(self.days * 86_400_000)}


INPUTS = {feed: Topic(feed, 7, is_input=True) for feed in ("population", "weather", "pos")}
FORECASTS = Topic("forecasts", 7)
ALERTS = Topic("alerts", 7)
TICKS = Topic("ticks", 8, shared=False)
DEAD_LETTER = Topic("dead-letter", 30, shared=False)
REGIONS = Topic("regions", 7)
STATE = Topic("state", None)
SEEDS = Topic("seeds", 1)
HISTORY = Topic("history", 7, shared=False)
CATALOGUE = Topic("catalogue", None, shared=False)
DELIVERIES = Topic("deliveries", 1)
ALL = (
    *INPUTS.values(),
    *(FORECASTS, ALERTS, TICKS, DEAD_LETTER),
    *(REGIONS, STATE, SEEDS, HISTORY, CATALOGUE, DELIVERIES),
)
IN_STEP = ((REGIONS, STATE), (REGIONS, SEEDS), (ALERTS, DELIVERIES))  # need equal partitions
