"""A manager's adjustments to the forecasts of a day or of some hours, such as a booked party.

They are laid over a forecast when it is shown, so the model's own figure is never lost.
"""

import math
import uuid
from datetime import date
from typing import Literal, get_args

import msgspec
import numpy as np
import pandas as pd
from filelock import FileLock

from meshcast.arrays import Bools, Floats, Ints
from meshcast.errors import MeshcastError, listing
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import SITES
from meshcast.workspace.storage.spared import SparedFile

Change = Literal["add", "percent", "total", "closed", "none"]
FILE = "adjustments.json"
LONGEST_NOTE = 200  # characters; it has to fit in a table's cell and a chat message
LONGEST_DAYS = 366
_LARGEST_AMOUNT = 1e12
_AMOUNTS = ["forecast", "lower", "upper"]
_EPOCH = date(1970, 1, 1)


class Adjustment(msgspec.Struct, frozen=True):
    """A change to one site's forecast on each business day from `first` to `last`.

    `add` and `total` are in the unit of the forecast, for the chosen hours of one day together.
    `none` only leaves a note, or keeps the hours out of training.
    """

    # The field names are stored in adjustments.json.
    site: str
    first: date
    last: date
    change: Change = "none"
    amount: float = 0
    hours: tuple[int, int] | None = None  # from and to on the wall clock; None is the whole day
    note: str = ""
    train: bool = True  # whether models may learn from what these hours then sell
    id: str = ""

    def hours_of_day(self, day_start_hour: int) -> range:
        """Its hours, counted from the start of the business day."""
        if self.hours is None:
            return range(24)
        begin, end = self.hours
        start = (begin - day_start_hour) % 24
        return range(start, start + ((end - begin) % 24 or 24))


def read_adjustments(workspace: WorkspaceDir) -> list[Adjustment]:
    """All adjustments, past ones too, in the order in which they were made and apply."""
    return adjustments_file(workspace).read_or_spare() or []


def add_adjustment(workspace: WorkspaceDir, adjustment: Adjustment) -> Adjustment:
    """Check and store an adjustment, and return it with its id. A repeat is stored only once."""
    _check(workspace, adjustment)
    with _lock(workspace):
        stored = read_adjustments(workspace)
        for other in stored:
            if other == msgspec.structs.replace(adjustment, id=other.id):
                return other
        adjustment = msgspec.structs.replace(adjustment, id=uuid.uuid4().hex[:8])
        _write(workspace, [*stored, adjustment])
    return adjustment


def remove_adjustment(workspace: WorkspaceDir, adjustment_id: str) -> Adjustment:
    """Take an adjustment back, and return it."""
    with _lock(workspace):
        by_id = {adjustment.id: adjustment for adjustment in read_adjustments(workspace)}
        if adjustment_id not in by_id:
            raise MeshcastError(
                f'There is no adjustment "{adjustment_id}". `meshcast adjust` lists them.'
            )
        removed = by_id.pop(adjustment_id)
        _write(workspace, list(by_id.values()))
    return removed


def adjustments_file(workspace: WorkspaceDir) -> SparedFile[list[Adjustment]]:
    return SparedFile(
        workspace.folder / FILE, lambda text: msgspec.json.decode(text, type=list[Adjustment])
    )


def kept_out(workspace: WorkspaceDir, rows: pd.DataFrame) -> Bools:
    """(row,): which rows of a table with `time` and `site` no model may be trained on."""
    found = np.zeros(len(rows), bool)
    excluded = [adjustment for adjustment in read_adjustments(workspace) if not adjustment.train]
    if excluded and len(rows):
        index = _RowIndex(workspace, rows)
        for adjustment in excluded:
            found[index.positions(adjustment)] = True
    return found


def apply_adjustments(
    workspace: WorkspaceDir, rows: pd.DataFrame, shape: pd.DataFrame | None = None
) -> pd.DataFrame:
    """`rows` as adjusted, with the new columns `model_forecast`, `adjusted` and `note`.

    `rows` have `time, site, forecast, lower, upper, closed`. An amount added to named hours is
    spread evenly, and any other in proportion to the forecasts.
    If `rows` hold only part of a day, `shape` (`time, site,
    forecast`) gives the forecasts of the other hours.

    With the further columns `factor` and `offset`, any other forecast of the same hour can be
    adjusted, to max(factor × forecast + offset, 0).
    """
    amounts = rows[_AMOUNTS].to_numpy(float, copy=True)  # (row, 3)
    closed = rows["closed"].to_numpy(bool, copy=True)
    lines = np.tile([1.0, 0.0], (len(rows), 1))  # (row, 2): the factor and the offset
    adjusted = np.zeros(len(rows), bool)
    notes = np.full(len(rows), "", object)
    if len(rows) and (adjustments := read_adjustments(workspace)):
        index = _RowIndex(workspace, rows)
        whole_days = _WholeDays(workspace, rows if shape is None else shape)
        for adjustment in adjustments:
            at = index.positions(adjustment)
            if adjustment.note:
                notes[at] = [f"{old}; " * bool(old) + adjustment.note for old in notes[at]]
            if len(at) and adjustment.change != "none":
                shares = whole_days.shares(adjustment, index.days[at], index.hours[at])
                amounts[at] = _changed(adjustment, amounts[at], shares)
                closed[at] = (amounts[at, 0] == 0) & (closed[at] | (adjustment.change == "closed"))
                lines[at] = _changed_lines(adjustment, lines[at], shares)
                adjusted[at] = True
    return rows.assign(
        **dict(zip(_AMOUNTS, amounts.T, strict=True)),
        closed=closed,
        model_forecast=rows["forecast"],
        adjusted=adjusted,
        factor=lines[:, 0],
        offset=lines[:, 1],
        note=pd.array(notes, "str"),
    )


class _RowIndex:
    """Finds the rows of a table with `time` and `site` that an adjustment covers."""

    def __init__(self, workspace: WorkspaceDir, rows: pd.DataFrame) -> None:
        self.day_start_hour = workspace.settings.day_start_hour
        local_hours = workspace.clock.wall(workspace.clock.minutes(rows["time"]) // 60)
        # Both (row,): the business day, and the hour counted from its start.
        self.days, self.hours = np.divmod(local_hours - self.day_start_hour, 24)
        self._by_site = rows.groupby("site", observed=True).indices

    def positions(self, adjustment: Adjustment) -> Ints:
        at = np.asarray(self._by_site.get(adjustment.site, []), np.int64)
        first, last = ((day - _EPOCH).days for day in (adjustment.first, adjustment.last))
        on_its_days = (self.days[at] >= first) & (self.days[at] <= last)
        in_its_hours = np.isin(self.hours[at], adjustment.hours_of_day(self.day_start_hour))
        return at[on_its_days & in_its_hours]


class _WholeDays:
    """The forecasts of whole days, by which an amount is spread over hours."""

    def __init__(self, workspace: WorkspaceDir, rows: pd.DataFrame) -> None:
        self._index = _RowIndex(workspace, rows)
        self._forecasts = rows["forecast"].to_numpy(float)
        # On a day that was to be closed, an amount goes to the site's hours on other days.
        self._site_rows = rows.groupby("site", observed=True).indices

    def shares(self, adjustment: Adjustment, days: Ints, hours: Ints) -> Floats:
        """(row,): each hour's share of its day's amount. Without forecasts, shares are equal."""
        index = self._index
        covered = adjustment.hours_of_day(index.day_start_hour)
        at = np.asarray(self._site_rows.get(adjustment.site, []), np.int64)
        at = at[np.isin(index.hours[at], covered)]
        shares = np.zeros(len(days))
        # A party is there for all of its hours, even if they are after the usual closing time.
        is_even = adjustment.change == "add" and adjustment.hours is not None
        for day in np.unique(days):
            on_day = at[index.days[at] == day]
            weights = np.isin(np.arange(24), covered).astype(float)
            for source in () if is_even else (on_day, at):
                whole = len(source) >= len(covered) - 1  # daylight saving may skip an hour
                if whole and self._forecasts[source].sum() > 0:
                    weights = np.bincount(index.hours[source], self._forecasts[source], 24)
                    break
            own_hours = hours[days == day]
            passes = np.bincount(own_hours)[own_hours]  # 2 for an hour that the clock repeats
            shares[days == day] = weights[own_hours] / weights.sum() / passes
        return shares


def _changed(adjustment: Adjustment, amounts: Floats, shares: Floats) -> Floats:
    """The forecast and its range, (row, 3), after one adjustment. `shares` is (row,)."""
    if adjustment.change == "closed":
        return np.zeros_like(amounts)
    if adjustment.change == "percent":
        return amounts * (1 + adjustment.amount / 100)
    part = adjustment.amount * shares[:, None]
    if adjustment.change == "add":
        return np.maximum(amounts + part, 0)
    forecast = amounts[:, :1]
    return np.asarray(
        part * np.divide(amounts, forecast, out=np.ones_like(amounts), where=forecast > 0)
    )


def _changed_lines(adjustment: Adjustment, lines: Floats, shares: Floats) -> Floats:
    """The factor and the offset, (row, 2), after one adjustment. `shares` is (row,)."""
    if adjustment.change in ("closed", "percent"):
        return _changed(adjustment, lines, shares)
    part = np.column_stack([np.zeros_like(shares), adjustment.amount * shares])
    return lines + part if adjustment.change == "add" else part


def _check(workspace: WorkspaceDir, adjustment: Adjustment) -> None:
    sites = workspace.history.read(SITES)["site"]
    if adjustment.site not in set(sites):
        raise MeshcastError(
            f'There is no site "{adjustment.site}". There are: {listing(sites, 8) or "none"}.'
        )
    if not 0 <= (adjustment.last - adjustment.first).days < LONGEST_DAYS:
        raise MeshcastError(
            f"An adjustment covers 1 to {LONGEST_DAYS} days, the earlier one first; "
            f"not {adjustment.first} to {adjustment.last}."
        )
    if len(adjustment.note) > LONGEST_NOTE:
        raise MeshcastError(
            f"A note has at most {LONGEST_NOTE} characters, and this has {len(adjustment.note)}."
        )
    _check_hours(adjustment, workspace.settings.day_start_hour)
    _check_change(adjustment)


def _check_hours(adjustment: Adjustment, day_start_hour: int) -> None:
    if adjustment.hours is None:
        return
    begin, end = adjustment.hours
    if begin == end or min(begin, end) < 0 or max(begin, end) > 36 or end - begin > 24:
        raise MeshcastError(f"{begin} to {end} are not hours like 18 to 21.")
    if adjustment.hours_of_day(day_start_hour).stop > 24:
        raise MeshcastError(
            f"The hours from {begin} to {end} run past the end of the business day, at "
            f"{day_start_hour}:00. Adjust each day on its own, or set `day_start_hour`."
        )


def _check_change(adjustment: Adjustment) -> None:
    if adjustment.change not in get_args(Change):
        raise MeshcastError(
            f'"{adjustment.change}" is not a change; use {", ".join(get_args(Change))}.'
        )
    lowest = {"percent": -100, "total": 0}.get(adjustment.change, -_LARGEST_AMOUNT)
    if math.isnan(adjustment.amount) or not lowest <= adjustment.amount <= _LARGEST_AMOUNT:
        raise MeshcastError(
            f"The {adjustment.change} amount must be from {lowest:g} to {_LARGEST_AMOUNT:g}, "
            f"not {adjustment.amount:g}."
        )
    if adjustment.change == "none" and adjustment.train and not adjustment.note:
        raise MeshcastError("This adjustment does nothing. Give it a change or a note.")


def _lock(workspace: WorkspaceDir) -> FileLock:
    return FileLock(workspace.folder / "adjustments.lock")


def _write(workspace: WorkspaceDir, adjustments: list[Adjustment]) -> None:
    text = msgspec.json.format(msgspec.json.encode(adjustments)).decode()
    adjustments_file(workspace).write(text)
