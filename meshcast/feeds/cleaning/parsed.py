"""The parsed rows of one table, which the cleaning rules change in place."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from meshcast.arrays import Bools
from meshcast.errors import MeshcastError, listing
from meshcast.feeds.layouts.layout import Layout
from meshcast.feeds.source import Source
from meshcast.feeds.times.timezones import Times
from meshcast.workspace.settings.imports import AmountMeaning

_MAX_LISTED_COLUMNS = 12  # keeps the note on unused columns short


@dataclass
class Parsed:
    """Rows in canonical columns, with the source that they came from.

    `rows` keeps the source's index, so that a later check can still name the line of a bad value.
    """

    source: Source
    layout: Layout
    headers: dict[str, str]  # canonical name: the header it was read from
    rows: pd.DataFrame
    times: Times | None  # one entry for each row of the source; None for sites and cells
    extras: dict[str, pd.Series]  # amounts that help to work out `sales`, and are not stored
    amount: AmountMeaning | None = None  # what the user says that the column of money holds
    voids: pd.DataFrame | None = None  # receipts to remove, if an earlier export had them
    # Population summed from a breakdown, which is stored only where there is no total.
    fallback_totals: pd.DataFrame | None = None

    @property
    def notes(self) -> list[str]:
        """Sentences for the user on what was left out or assumed."""
        report = self.source.report
        name = self.source.name
        notes = []
        if report.unused:
            unused = listing(report.unused, most=_MAX_LISTED_COLUMNS)
            notes.append(f"{name}: columns not used: {unused}.")
        notes += [f"{name}: left out {count:,} {what}." for what, count in report.dropped.items()]
        return notes + report.remarks

    def error_at(self, wrong: "pd.Series", name: str, cause: str) -> MeshcastError:
        """Like `Source.error_at`, for a mask on `rows` and a canonical column name."""
        if name not in self.headers:
            return MeshcastError(f"{self.source.name}: {name} {cause}.")
        wrong_in_source = wrong.reindex(self.source.table.index, fill_value=False)
        return self.source.error_at(wrong_in_source, self.headers[name], cause)

    def drop(self, unwanted: "pd.Series", what: str) -> None:
        """Remove the flagged rows, which the report counts as `what`."""
        if count := int(unwanted.sum()):
            self.rows = self.rows[~unwanted]
            self.source.report.drop(count, what)

    def remark(self, text: str) -> None:
        """Add a sentence to the report."""
        self.source.report.remarks.append(text)

    def align(self, source_mask: Bools | None) -> "pd.Series[bool]":
        """Cut a mask on the source's rows down to those still in `rows`. None is all False."""
        index = self.source.table.index
        mask = pd.Series(np.zeros(len(index), bool) if source_mask is None else source_mask, index)
        return mask if len(index) == len(self.rows) else mask.loc[self.rows.index]

    def is_daily(self) -> "pd.Series[bool]":
        """Which of `rows` stand for a whole day."""
        return self.align(self.times.daily if self.times else None)

    def is_in_skipped_hour(self) -> "pd.Series[bool]":
        """Which of `rows` have a local time that daylight saving skipped."""
        return self.align(self.times.skipped if self.times else None)
