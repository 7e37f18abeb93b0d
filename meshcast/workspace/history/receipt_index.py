"""The catalogue's index of each receipt's winning version.

It lets a new version be judged without reading a file, wherever in time the old one lies. It can
be rebuilt from the rows.
"""

import sqlite3
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from meshcast.workspace.history.versions import (
    HAS_LINES,
    IS_MARKER,
    IS_VOID,
    MARKER,
    RANK,
    VOID,
    Line,
    line_digests,
    marker_at,
    rank_versions,
    without_amounts,
)
from meshcast.workspace.schema import POS, TIME


class _Version(NamedTuple):
    site: str
    receipt: str
    rank: tuple[int, ...]  # the values of `RANK`
    times: list[int]  # of its rows, in microseconds since 1970
    rows: list[int]  # positions in the table that it came from

    @property
    def standing(self) -> int:
        return self.rank[RANK.index("standing")]


def admit(connection: sqlite3.Connection, lines: pd.DataFrame) -> pd.DataFrame:
    """Enter versions that beat the stored ones, and return the rows to store.

    `lines` all have `updated`, and have been through `resolve_versions`. The result has the
    winners' rows, and a marker at each other time at which their receipts have been.
    """
    kept, markers = _judge(connection, _versions_in(lines))
    winners = lines.iloc[kept]
    if not markers:
        return winners
    rows, times = zip(*markers, strict=True)
    moved = lines.iloc[list(rows)].assign(time=pd.DatetimeIndex(times, dtype=TIME), void=MARKER)
    return pd.concat([winners, without_amounts(moved.reset_index(drop=True))], ignore_index=True)


def admit_lines(connection: sqlite3.Connection, lines: Sequence[Line]) -> list[Line]:
    """`admit`, for lines that hold no void and one version of each receipt."""
    rows_by_receipt: dict[tuple[str, str], list[int]] = {}
    for row, line in enumerate(lines):
        rows_by_receipt.setdefault((line["site"], line["receipt"]), []).append(row)
    digests = line_digests(lines).view(np.int64)
    versions = []
    for (site, receipt), rows in rows_by_receipt.items():
        rank = lines[rows[0]]["updated"], HAS_LINES, len(rows), int(digests[rows].sum())
        versions.append(_Version(site, receipt, rank, [lines[row]["time"] for row in rows], rows))
    kept, markers = _judge(connection, versions)
    return [lines[row] for row in kept] + [marker_at(time, lines[row]) for row, time in markers]


def _judge(
    connection: sqlite3.Connection, versions: list[_Version]
) -> tuple[list[int], list[tuple[int, int]]]:
    """Enter the winners. Returns their rows, and markers as a row of the receipt and a time."""
    kept: list[int] = []
    markers: list[tuple[int, int]] = []
    # Markers come last, so that they are compared with the version that they came with.
    for new in sorted(versions, key=lambda version: version.standing == IS_MARKER):
        old = _look_up(connection, new.site, new.receipt)
        old_times = set(old.times) if old else set()
        if new.standing != IS_MARKER and (old is None or new.rank > old.rank):
            _enter(connection, new)
            kept += new.rows
            left = old_times.difference(new.times)
        else:
            left = set(new.times) - old_times
        markers += [(new.rows[0], time) for time in sorted(left)]
    return sorted(kept), markers


def stored_versions(connection: sqlite3.Connection, rows: pd.DataFrame) -> pd.DataFrame:
    """`site, receipt, time, updated, void` for each time of the winners of these rows' receipts."""
    receipts = rows.loc[rows["updated"].notna(), ["site", "receipt"]].drop_duplicates()
    found = filter(None, (_look_up(connection, *ids) for ids in receipts.to_numpy().tolist()))
    names = ["site", "receipt", "time", "updated", "void"]
    entries = [
        (one.site, one.receipt, time, one.rank[0], VOID if one.standing == IS_VOID else np.nan)
        for one in found
        for time in one.times
    ]
    return POS.conform(pd.DataFrame(entries, columns=names))[names]


def rebuild(connection: sqlite3.Connection, lines: pd.DataFrame) -> None:
    """Replace the index with one of the stored rows that have `updated`."""
    connection.execute("DELETE FROM receipts")
    for version in sorted(_versions_in(lines), key=lambda version: version.rank):
        if version.standing != IS_MARKER:
            _enter(connection, version)


def forget(connection: sqlite3.Connection, removed: pd.DataFrame) -> None:
    """Drop the receipts of rows that a user has removed, so that they can be sent again."""
    winners = removed[removed["updated"].notna() & (removed["void"] != MARKER)]
    ids = winners[["site", "receipt"]].drop_duplicates().to_numpy().tolist()
    connection.executemany("DELETE FROM receipts WHERE site = ? AND receipt = ?", ids)


def _versions_in(lines: pd.DataFrame) -> list[_Version]:
    if lines.empty:
        return []
    ranked, version_of_line = rank_versions(lines, np.zeros(len(lines), np.int64))
    first = ranked["first_line"].to_numpy()
    sites, receipts = (lines[name].array[first].tolist() for name in ("site", "receipt"))
    ranks = zip(*(ranked[name].tolist() for name in RANK), strict=True)
    versions = [_Version(*one, [], []) for one in zip(sites, receipts, ranks, strict=True)]
    times = lines["time"].to_numpy("datetime64[us]").view(np.int64).tolist()
    for row, (number, time) in enumerate(zip(version_of_line.tolist(), times, strict=True)):
        versions[number].rows.append(row)
        versions[number].times.append(time)
    return versions


def _look_up(connection: sqlite3.Connection, site: str, receipt: str) -> _Version | None:
    query = f"SELECT {', '.join(RANK)}, times FROM receipts WHERE site = ? AND receipt = ?"
    found = connection.execute(query, (site, receipt)).fetchone()
    if found is None:
        return None
    return _Version(site, receipt, found[:-1], np.frombuffer(found[-1], "<i8").tolist(), [])


def _enter(connection: sqlite3.Connection, version: _Version) -> None:
    times = np.array(sorted(set(version.times)), "<i8").tobytes()
    values = version.site, version.receipt, *version.rank, times
    connection.execute("INSERT OR REPLACE INTO receipts VALUES (?,?,?,?,?,?,?)", values)
