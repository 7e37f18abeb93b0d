"""Decides when a shard needs history from the keeper, and how much of it."""

import time
import uuid

import pandas as pd

from meshcast.stream.engine import Engine
from meshcast.stream.kafka.config.changes import ChangedHours
from meshcast.stream.kafka.config.regions import Part
from meshcast.stream.kafka.config.snapshot import ClusterSnapshot
from meshcast.stream.kafka.worker.backfill import PendingBackfill, request_for
from meshcast.stream.kafka.worker.checkpoint import Checkpoint

_FIRST_BACKFILL_SECONDS = 120  # how long live ticks wait for a keeper before going without history
_RENEW_REQUEST_SECONDS = 1800  # bounds what is held for a keeper that does not answer
_GRIDS_VERSION = 2  # raised when the engine gains grids, which only a backfill can fill


class BackfillTracker:
    """Holds a shard's one open request. What it has had already is in the checkpoint."""

    def __init__(self, checkpoint: Checkpoint) -> None:
        self._checkpoint = checkpoint
        self.pending: PendingBackfill | None = None

    @property
    def holds_up_ticks(self) -> bool:
        """Whether ticks wait for history. Playback always does, so its results are repeatable."""
        backfilled = self._checkpoint.backfilled
        if self.pending is None or self.pending.fingerprint == backfilled:
            return False  # at most late hours are asked for
        if self._checkpoint.trigger.playback_start is not None:
            return True
        waited = time.monotonic() - self.pending.since
        return backfilled is None and waited < _FIRST_BACKFILL_SECONDS

    def follow(self, snapshot: ClusterSnapshot, part: Part, engine: Engine) -> None:
        """Ask for the whole window, or for the hours of it that are out of date, if any are."""
        fingerprint = self._fingerprint(snapshot, part)
        if fingerprint == self._checkpoint.backfilled and not self._checkpoint.late_hours:
            self.pending = None
        elif self._needs_new_request(fingerprint):
            self._ask(snapshot, engine, fingerprint)

    def applied(self, backfill: PendingBackfill) -> None:
        self._checkpoint.backfilled = backfill.fingerprint
        if backfill.replaces:  # late readings in `taken_since` are noted again on delivery
            hours = backfill.request.window.hours("population")
            self._checkpoint.late_hours.difference_update(hours)
        self.pending = None

    def _ask(self, snapshot: ClusterSnapshot, engine: Engine, fingerprint: str) -> None:
        checkpoint = self._checkpoint
        outdated = self._outdated_hours(snapshot, fingerprint)
        until = engine.next_tick
        if checkpoint.trigger.live:  # an import may reach beyond the tick that it is at
            until = max(until, pd.Timestamp.now("UTC"))
        request = request_for(engine, uuid.uuid4().hex, until, outdated)
        checkpoint.late_hours.intersection_update(request.window.hours("population"))
        last = checkpoint.backfilled
        is_other_version = last is not None and not last.startswith(f"{snapshot.history_id}|")
        replaces = is_other_version or outdated is not None
        self.pending = PendingBackfill(request, fingerprint, replaces=replaces)
        if request.window.is_empty:
            self.applied(self.pending)

    def _outdated_hours(self, snapshot: ClusterSnapshot, fingerprint: str) -> ChangedHours | None:
        """None if it is not known which are, or if more than the history has changed."""
        last_id, _, last_rest = (self._checkpoint.backfilled or "").partition("|")
        if last_rest != fingerprint.partition("|")[2]:
            return None
        late = ChangedHours(population=frozenset(self._checkpoint.late_hours))
        if last_id == snapshot.history_id:
            return late
        imported = snapshot.changed_since.get(last_id)
        return None if imported is None else imported | late

    def _needs_new_request(self, fingerprint: str) -> bool:
        if (pending := self.pending) is None or pending.fingerprint != fingerprint:
            return True
        is_unanswered = pending.replaces and not pending.received
        return is_unanswered and time.monotonic() - pending.since > _RENEW_REQUEST_SECONDS

    def _fingerprint(self, snapshot: ClusterSnapshot, part: Part) -> str:
        """It is stored in checkpoints, so a new format would backfill every partition again."""
        depends_on = (
            snapshot.history_id,
            part.coverage_digest,
            snapshot.model.panel_kind,
            snapshot.model.target,
            self._checkpoint.trigger.playback_start,
            _GRIDS_VERSION,
        )
        return "|".join(map(str, depends_on))
