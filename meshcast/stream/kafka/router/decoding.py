"""Merges a batch of Kafka messages into one table. `feeds/messages/` judges each message."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Ints
from meshcast.feeds.importer import Importer, sites_with_receipts
from meshcast.feeds.messages.decoder import decode_messages
from meshcast.feeds.messages.known_cells import KnownCells
from meshcast.stream.runtime.playback import LONGEST_MESSAGE
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.history.merging import all_differ, deduplicate
from meshcast.workspace.schema import POPULATION, POS, Kind

_MOST_KNOWN_CELLS = 3_000_000  # bounds the memory that a feed of ever new ids can take


@dataclass(frozen=True)
class DecodedBatch:
    """One feed's batch, ready to route."""

    taken: int  # the first this many messages were decoded; the rest must be read again
    rows: pd.DataFrame  # canonical columns; a later message has replaced an earlier one's rows
    current: pd.DataFrame  # the rows that may move the clock: those of backfills are left out
    errors: dict[int, str]  # why each bad message was refused, by its position in the batch
    complete_until: dict[str, pd.Timestamp]  # by site, as its messages state


class BatchDecoder:
    """Decodes a router's batches, and remembers the cells and receipt sites that they showed."""

    def __init__(self, workspace: WorkspaceDir) -> None:
        self._importer = Importer(workspace)
        self._known_cells = KnownCells()
        # Sites that send receipts without ids, whose rows are receipts even at a whole hour.
        self.receipt_sites: set[str] = set()

    def decode(self, kind: Kind, bodies: Sequence[bytes | None]) -> DecodedBatch:
        if len(self._known_cells) > _MOST_KNOWN_CELLS:
            self._known_cells = KnownCells()
        context = self._importer.context(self.receipt_sites)
        decoded = decode_messages(kind, bodies, context, known_cells=self._known_cells)
        rows = self._with_receipt_sites(decoded.rows) if kind is POS else decoded.rows
        return DecodedBatch(
            decoded.count,
            _latest_rows(kind, rows, decoded.messages),
            _without_backfills(rows, decoded.messages),
            decoded.errors,
            decoded.complete_until,
        )

    def _with_receipt_sites(self, rows: pd.DataFrame) -> pd.DataFrame:
        """A site that this batch shows to send receipts does so in all the batch's messages."""
        self.receipt_sites |= sites_with_receipts(rows)
        at_whole_hour = (rows["grain"] == "hour") & rows["site"].isin(self.receipt_sites)
        return rows.assign(grain=rows["grain"].mask(at_whole_hour, "receipt"))


def _latest_rows(kind: Kind, rows: pd.DataFrame, messages: Ints) -> pd.DataFrame:
    """Where several messages have rows with one key, the last message's count."""
    if kind is not POPULATION:
        return deduplicate(kind, rows, np.bincount(messages).tolist())
    # Population is too large to sort as `deduplicate` does, and routing needs no order.
    time_codes, times = pd.factorize(rows["time"])
    keys = rows["cell"].cat.codes.to_numpy(np.int64) * len(times) + time_codes
    if all_differ(keys):
        return rows
    replaced: Bools = pd.Index(keys).duplicated(keep="last")
    return rows[~replaced].reset_index(drop=True)


def _without_backfills(rows: pd.DataFrame, messages: Ints) -> pd.DataFrame:
    """A message whose readings span more than `LONGEST_MESSAGE` is a backfill."""
    produced = rows["issued"].fillna(rows["time"]) if "issued" in rows else rows["time"]
    if rows.empty or produced.max() - produced.min() <= LONGEST_MESSAGE:
        return rows
    by_message = produced.groupby(messages)
    return rows[by_message.transform("max") - by_message.transform("min") <= LONGEST_MESSAGE]
