"""Rows in canonical columns, still in step with their source."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from meshcast.arrays import Bools
from meshcast.errors import MeshcastError, listing
from meshcast.feeds.layouts.vendors import Layout
from meshcast.feeds.source import Source
from meshcast.feeds.times.timezones import Times


@dataclass
class Parsed:
    """`rows` keeps the source's index, so that later checks can still name a line."""

    source: Source
    layout: Layout
    headers: dict[str, str]  # canonical name: the header it was read from
    rows: pd.DataFrame
    times: Times | None
    extras: dict[str, pd.Series]  # amounts that the layout needs, and that are not stored
    voids: pd.DataFrame | None = None  # receipts to take back, if an earlier export had them
    fallback_totals: pd.DataFrame | None = (
        None  # population that counts only where there is no total
    )

    @property
    def notes(self) -> list[str]:
        account, name = self.source.account, self.source.name
        unused = [f"{name}: columns not used: {listing(account.unused, most=12)}."]
        dropped = [f"{name}: left out {count:,} {what}." for what, count in account.dropped.items()]
        return [*(unused if account.unused else []), *dropped, *account.remarks]

    def error_at(self, wrong: "pd.Series", name: str, cause: str) -> MeshcastError:
        if name not in self.headers:
            return MeshcastError(f"{self.source.name}: {name} {cause}.")
        marked = wrong.reindex(self.source.table.index, fill_value=False)
        return self.source.error_at(marked, self.headers[name], cause)

    def drop(self, unwanted: "pd.Series", what: str) -> None:
        if count := int(unwanted.sum()):
            self.rows = self.rows[~unwanted]
            self.source.account.drop(count, what)

    def remark(self, text: str) -> None:
        self.source.account.remarks.append(text)

    def kept(self, marks: Bools | None) -> "pd.Series[bool]":
        """Marks on the source's rows, for those that are still in `rows`."""
        index = self.source.table.index
        marked = pd.Series(np.zeros(len(index), bool) if marks is None else marks, index)
        return marked if len(index) == len(self.rows) else marked.loc[self.rows.index]
