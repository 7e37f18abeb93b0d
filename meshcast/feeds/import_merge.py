"""Collects the tables of one import and merges them into one."""

from dataclasses import dataclass, field

import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.feeds.cleaning.breakdowns import lacking_a_total
from meshcast.feeds.cleaning.parsed import Parsed
from meshcast.feeds.source import NotDataError, ReadReport, WrongKindError
from meshcast.workspace.history.merging import concatenate, merge, without_voids
from meshcast.workspace.history.store import History
from meshcast.workspace.schema import CELLS, Kind

_MAX_LISTED_FILES = 12  # further skipped files are only counted, to keep the summary short


@dataclass
class ImportMerger:
    """The checked tables of one import. Where they overlap, the one added last wins."""

    kind: Kind
    reports: list[tuple[str, ReadReport]] = field(default_factory=list)  # with each table's name
    notes: list[str] = field(default_factory=list)  # about single tables
    remarks: list[str] = field(default_factory=list)  # about the import as a whole
    _skipped: list[WrongKindError] = field(default_factory=list)
    _tables: list[pd.DataFrame] = field(default_factory=list)
    _fallback_totals: list[pd.DataFrame] = field(default_factory=list)
    _cells: list[pd.DataFrame] = field(default_factory=list)

    def add(self, parsed: Parsed) -> None:
        rows = parsed.rows
        self._tables.append(rows if parsed.voids is None else pd.concat([rows, parsed.voids]))
        if parsed.fallback_totals is not None:
            self._fallback_totals.append(parsed.fallback_totals)
        if parsed.source.cells is not None:
            self._cells.append(parsed.source.cells)
        self.reports.append((parsed.source.name, parsed.source.report))
        self.notes += parsed.notes

    def skip(self, error: WrongKindError) -> None:
        """Record a file that was left out of the import, and why."""
        self._skipped.append(error)

    def merged(
        self, history: History, *, whole_receipts: bool
    ) -> tuple[pd.DataFrame, dict[Kind, pd.DataFrame]]:
        """The merged rows, and further tables to store, by kind.

        The further tables are a grid's cells, and the rows together with their void markers, which
        are then stored instead of the plain rows. With `whole_receipts`, a receipt in a later table
        replaces all of its lines in an earlier one.
        """
        self._report_skipped_files()
        merged = merge(self.kind, self._tables, whole_receipts=whole_receipts)
        if replaced := sum(map(len, self._tables)) - len(merged):
            self.remarks.append(
                f"{replaced:,} rows are in a later table again, whose values count."
            )
        if self._fallback_totals:
            merged = self._with_fallback_totals(merged, history)
        rows = without_voids(self.kind, merged) if whole_receipts else merged
        extra = {} if rows is merged else {self.kind: merged}
        if self._cells:
            extra[CELLS] = merge(CELLS, self._cells, whole_receipts=False)
        return rows, extra

    def _report_skipped_files(self) -> None:
        """Add a remark for each, or raise if every file was skipped."""
        # Files that are plainly not data come last, since the other causes are more useful.
        errors = sorted(self._skipped, key=lambda error: isinstance(error, NotDataError))
        listed = [str(error) for error in errors[:_MAX_LISTED_FILES]]
        if errors and not self._tables:
            raise MeshcastError("\n".join(listed))
        self.remarks += [f"Passed over: {cause}" for cause in listed]
        if unlisted := len(errors) - len(listed):
            self.remarks.append(f"{unlisted:,} more files were passed over.")

    def _with_fallback_totals(self, totals: pd.DataFrame, history: History) -> pd.DataFrame:
        """Add the sums of breakdowns where neither this import nor the history has a total."""
        needed = lacking_a_total(concatenate(self.kind, self._fallback_totals), totals)
        if len(needed):
            first, last = needed["time"].min(), needed["time"].max()
            stored = history.read(self.kind, first, last + pd.Timedelta(seconds=1))
            needed = lacking_a_total(needed, stored)
        if needed.empty:
            return totals
        self.remarks.append(
            f"{len(needed):,} readings have no total, and are the sum of one breakdown. They "
            "lack the small groups that were suppressed. Importing the totals will replace them."
        )
        return merge(self.kind, [needed, totals], whole_receipts=False)
