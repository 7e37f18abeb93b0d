"""The tables of one import, gathered and then merged into one."""

from dataclasses import dataclass, field

import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.feeds.cleaning.breakdowns import lacking_a_total
from meshcast.feeds.cleaning.parsed import Parsed
from meshcast.feeds.source import NOT_DATA, ReadReport
from meshcast.workspace.history.merging import concatenate, merge, without_voids
from meshcast.workspace.history.store import History
from meshcast.workspace.schema import CELLS, Kind

_MOST_NAMED = 12


@dataclass
class ImportMerger:
    kind: Kind
    accounts: list[tuple[str, ReadReport]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # on single tables
    remarks: list[str] = field(default_factory=list)  # on the whole
    passed_over: list[str] = field(default_factory=list)  # why, for each file
    _tables: list[pd.DataFrame] = field(default_factory=list)
    _stand_ins: list[pd.DataFrame] = field(default_factory=list)
    _cells: list[pd.DataFrame] = field(default_factory=list)

    def add(self, parsed: Parsed) -> None:
        rows = parsed.rows
        self._tables.append(rows if parsed.voids is None else pd.concat([rows, parsed.voids]))
        self._stand_ins += [] if parsed.fallback_totals is None else [parsed.fallback_totals]
        self._cells += [] if parsed.source.cells is None else [parsed.source.cells]
        self.accounts.append((parsed.source.name, parsed.source.account))
        self.notes += parsed.notes

    def merged(
        self, history: History, *, whole_receipts: bool
    ) -> tuple[pd.DataFrame, dict[Kind, pd.DataFrame]]:
        """The rows, and the tables to store beside them or in their place."""
        kind = self.kind
        causes = sorted(self.passed_over, key=lambda cause: cause.endswith(NOT_DATA))
        if causes and not self._tables:
            raise MeshcastError("\n".join(causes[:_MOST_NAMED]))
        self.remarks += [f"Passed over: {cause}" for cause in causes[:_MOST_NAMED]]
        if len(causes) > _MOST_NAMED:
            self.remarks.append(f"{len(causes) - _MOST_NAMED:,} more files were passed over.")
        everything = merge(kind, self._tables, whole_receipts=whole_receipts)
        if again := sum(map(len, self._tables)) - len(everything):
            self.remarks.append(f"{again:,} rows are in a later table again, whose values count.")
        if self._stand_ins:
            everything = self._with_stand_ins(everything, history)
        rows = without_voids(kind, everything) if whole_receipts else everything
        extra = {} if rows is everything else {kind: everything}
        if self._cells:
            extra[CELLS] = merge(CELLS, self._cells, whole_receipts=False)
        return rows, extra

    def _with_stand_ins(self, totals: pd.DataFrame, history: History) -> pd.DataFrame:
        needed = lacking_a_total(concatenate(self.kind, self._stand_ins), totals)
        if len(needed):
            first, last = needed["time"].min(), needed["time"].max()
            needed = lacking_a_total(
                needed, history.read(self.kind, first, last + pd.Timedelta(seconds=1))
            )
        if needed.empty:
            return totals
        self.remarks.append(
            f"{len(needed):,} readings have no total, and are the sum of one breakdown. They "
            "lack the small groups that were suppressed. Importing the totals will replace them."
        )
        return merge(self.kind, [needed, totals], whole_receipts=False)
