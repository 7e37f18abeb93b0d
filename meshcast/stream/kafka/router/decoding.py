"""Many messages into one table, each accepted or refused exactly as it would be over HTTP.

Checking a message the general way costs milliseconds whatever its size. So messages that are
plainly right are read together, and only the doubtful ones go the general way, one by one.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from operator import attrgetter
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import msgspec
import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Ints
from meshcast.clock import EARLIEST
from meshcast.errors import MeshcastError, StorageError
from meshcast.feeds.cleaning.validation import FUTURE_TOLERANCE, LONGEST_WEATHER_FORECAST
from meshcast.feeds.importer import Importer
from meshcast.stream.kafka.router.plain_ids import KnownCells, as_texts, is_odd
from meshcast.stream.runtime.service import checked_message
from meshcast.stream.runtime.service_clock import LONGEST_MESSAGE
from meshcast.workspace.directory import MESH_LEVEL, WorkspaceDir
from meshcast.workspace.history.merging import concatenate, deduplicate, key_groups
from meshcast.workspace.schema import CELLS, POPULATION, POS, TIME, WEATHER, Kind

MOST_DOUBTFUL = 50  # in one batch, so that a flood of them cannot outlast a transaction
_MOST_KNOWN_CELLS = 3_000_000
_MOST_KEYS_TICKED_OFF = 2**26
_NO_TIME = np.iinfo(np.int64).min
_ISO = re.compile(
    r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?(Z|[+-](0\d|1[0-3]):[0-5]\d)?", re.A
)


@dataclass(frozen=True)
class Decoded:
    taken: int  # this many of the messages were dealt with
    rows: pd.DataFrame  # later messages have corrected earlier ones
    current: pd.DataFrame  # without the rows of backfills
    faults: dict[int, str]  # by message


class Decoder:
    def __init__(self, workspace: WorkspaceDir) -> None:
        self._workspace, self._importer = workspace, Importer(workspace)
        self._known_cells = KnownCells(None)
        self._zone = ZoneInfo(workspace.settings.timezone)
        self._decoders = {kind: _decoder_of(kind) for kind in (POPULATION, WEATHER, POS)}
        self.receipt_sites: set[str] = (
            set()
        )  # whose rows are receipts even on the stroke of the hour

    def decode(self, kind: Kind, bodies: Sequence[bytes | None]) -> Decoded:
        try:
            rows, owners, doubtful = self._plain(kind, bodies)
        except (ValueError, OverflowError, TypeError):  # some message defeats the shortcut
            rows, owners, doubtful = kind.empty(), np.zeros(0, np.int64), [*range(len(bodies))]
        taken = doubtful[MOST_DOUBTFUL] if len(doubtful) > MOST_DOUBTFUL else len(bodies)
        faults: dict[int, str] = {}
        if doubtful:
            plain = (owners < taken) & ~np.isin(owners, doubtful)
            tables, numbers = [rows[plain]], [owners[plain]]
            for number in doubtful[:MOST_DOUBTFUL]:
                try:
                    tables.append(checked_message(self._importer, kind, bodies[number] or b"").rows)
                    numbers.append(np.full(len(tables[-1]), number))
                except (StorageError, OSError):
                    raise
                except MeshcastError as error:
                    faults[number] = str(error)
                except Exception as error:  # one message must never stop the rest
                    faults[number] = f"The message could not be read: {error!r}"
            order = np.argsort(np.concatenate(numbers), kind="stable")
            rows, owners = concatenate(kind, tables).take(order), np.concatenate(numbers)[order]
        if kind is POS:
            idless = rows["receipt"].isna() & (rows["grain"] == "receipt")
            self.receipt_sites.update(rows.loc[idless, "site"].unique())
            on_the_hour = (rows["grain"] == "hour") & rows["site"].isin(self.receipt_sites)
            rows = rows.assign(grain=rows["grain"].mask(on_the_hour, "receipt"))
        return Decoded(taken, _settled(kind, rows, owners), _current(rows, owners), faults)

    def _plain(
        self, kind: Kind, bodies: Sequence[bytes | None]
    ) -> tuple[pd.DataFrame, Ints, list[int]]:
        """Rows, the number of each row's message, and the messages that need a closer look."""
        decode, doubtful = self._decoders[kind].decode, set()
        objects: list[Any] = []
        numbers: list[int] = []
        for number, body in enumerate(bodies):
            try:
                message = decode(body or b"")
            except (ValueError, RecursionError):
                doubtful.add(number)
                continue
            if type(message) is list:
                objects += message
                numbers += [number] * len(message)
            else:
                objects.append(message)
                numbers.append(number)
        columns = {
            name: list(map(attrgetter(name), objects)) for name in kind.names if name != "grain"
        }
        counts = _spread_grids(columns) if kind is POPULATION else np.ones(len(objects), np.int64)
        doubtful.update(np.array(numbers, np.int64)[counts == 0].tolist())
        owners = np.repeat(np.array(numbers, np.int64), counts)
        rows, odd = self._table(kind, columns, counts)
        if kind is POS:
            down, up = (
                self._workspace.clock.minutes(rows["time"], round_up=up) for up in (False, True)
            )
            single = rows["receipt"].notna() | (down % 60 != 0) | (down != up)
            single = single.groupby([owners, rows["site"].fillna("")]).transform("any")
            rows["grain"] = pd.Series(np.where(single, "receipt", "hour"), dtype="str")
            odd |= (rows["sales"].isna() & rows["price"].notna()).to_numpy()
        if len(owners) > len(numbers) or len(numbers) > len(bodies) - len(doubtful):
            keys, totals = _keys(kind, rows), rows.get("grain", "") != "receipt"
            if _repeated(keys).any():  # in the batch; but only within one message is that odd
                odd |= _repeated(keys * len(bodies) + owners) & np.asarray(totals)
        return rows, owners, sorted(doubtful.union(np.unique(owners[odd]).tolist()))

    def _table(
        self, kind: Kind, columns: dict[str, list[Any]], counts: Ints
    ) -> tuple[pd.DataFrame, Bools]:
        now = pd.Timestamp.now("UTC")
        table: dict[str, Any] = {}
        odd = np.zeros(counts.sum(), bool)
        for column in kind.columns:
            if (values := columns.get(column.name)) is None:
                continue
            if column.type == "number":
                numbers = np.array(values, float)
                # Rounded up, since the general reader clips the hair below zero that rain may be.
                odd |= (numbers < np.ceil(column.low)) | (numbers > column.high)
                table[column.name] = numbers
                continue
            if column.name == "cell":
                table["cell"] = cells = self._cells(values, counts)
                odd |= cells.codes < 0
                continue
            texts = as_texts(values).dictionary_encode()
            codes = texts.indices.fill_null(-1).to_numpy()
            if column.type == "time":
                ahead = (
                    LONGEST_WEATHER_FORECAST
                    if (kind, column.name) == (WEATHER, "time")
                    else FUTURE_TOLERANCE
                )
                micros = np.array([*map(self._micros, texts.dictionary.to_pylist()), _NO_TIME])
                wrong = (micros < EARLIEST.value // 1000) | (micros > (now + ahead).value // 1000)
                wrong[-1], codes = False, np.repeat(codes, counts)
                table[column.name] = pd.DatetimeIndex(
                    micros[codes].view("datetime64[us]"), dtype=TIME
                )
            else:
                wrong = np.append(is_odd(texts.dictionary), False)
                ids = pd.Index(pd.array(texts.dictionary, "str"))
                table[column.name] = pd.Categorical.from_codes(codes, ids, validate=False)
            odd |= wrong[codes]
        rows = kind.conform(pd.DataFrame(table, copy=False))
        return rows, odd | rows[list(kind.one_of)].isna().all(axis=1).to_numpy()

    def _cells(self, values: list[Any], counts: Ints) -> "pd.Categorical[str]":
        history = self._workspace.history
        level = None if history.extent(CELLS) else history.metadata(MESH_LEVEL)
        if level != self._known_cells.mesh_level or len(self._known_cells) > _MOST_KNOWN_CELLS:
            self._known_cells = KnownCells(level)
        return self._known_cells.encode(values, counts)

    def _micros(self, text: str) -> int:
        """`_NO_TIME` unless it is ISO 8601 and, on the local clock, happens exactly once."""
        try:
            time = datetime.fromisoformat(text if _ISO.fullmatch(text) else "")
            if time.tzinfo is None:
                time = time.replace(tzinfo=self._zone)
                if time.utcoffset() != time.replace(fold=1).utcoffset():
                    return _NO_TIME
            return (
                int(time.astimezone(UTC).replace(microsecond=0).timestamp()) * 10**6
                + time.microsecond
            )
        except (ValueError, OverflowError):
            return _NO_TIME


def _decoder_of(kind: Kind) -> msgspec.json.Decoder[Any]:
    fields: list[Any] = [("date", None, None)]
    for column in kind.columns:
        plain: Any = {"time": str, "text": str | int, "number": float}[column.type]
        if kind is POPULATION and column.type != "time":
            plain = plain | list[plain]
        if column.name != "grain":
            fields.append(
                (column.name, plain) if column.required else (column.name, plain | None, None)
            )
    reading: Any = msgspec.defstruct("Reading", fields, kw_only=True, gc=False)
    return msgspec.json.Decoder(reading | Annotated[list[reading], msgspec.Meta(min_length=1)])


def _spread_grids(columns: dict[str, list[Any]]) -> Ints:
    """Lay parallel arrays out flat. Returns each object's rows; none if they do not match."""
    cells: list[Any] = []
    people: list[Any] = []
    counts = []
    for cell, value in zip(columns["cell"], columns["population"], strict=True):
        if type(cell) is not list and type(value) is not list:
            cells.append(cell)
            people.append(value)
            counts.append(1)
        elif type(cell) is type(value) and len(cell) == len(value):
            cells += cell
            people += value
            counts.append(len(cell))
        else:
            counts.append(0)
    columns["cell"], columns["population"] = cells, people
    return np.array(counts, np.int64)


def _keys(kind: Kind, rows: pd.DataFrame) -> Ints:
    """Small integers that are equal for equal keys."""
    if kind is not POPULATION:
        return pd.factorize(key_groups(rows, kind.key))[0]
    times, distinct = pd.factorize(rows["time"], use_na_sentinel=False)
    keys: Ints = rows["cell"].cat.codes.to_numpy(np.int64) * len(distinct) + times
    return keys


def _repeated(keys: Ints) -> Bools:
    if 0 <= keys.min(initial=0) <= keys.max(initial=0) < _MOST_KEYS_TICKED_OFF:
        seen = np.zeros(keys.max(initial=0) + 1, bool)
        seen[keys] = True
        if np.count_nonzero(seen) == len(keys):
            return np.zeros(len(keys), bool)
    return pd.Index(keys).duplicated(keep="last")


def _settled(kind: Kind, rows: pd.DataFrame, owners: Ints) -> pd.DataFrame:
    if kind is not POPULATION:
        return deduplicate(kind, rows.reset_index(drop=True), np.bincount(owners).tolist())
    replaced = _repeated(_keys(kind, rows))
    return (rows[~replaced] if replaced.any() else rows).reset_index(drop=True)


def _current(rows: pd.DataFrame, owners: Ints) -> pd.DataFrame:
    known = rows["issued"].fillna(rows["time"]) if "issued" in rows else rows["time"]
    if rows.empty or known.max() - known.min() <= LONGEST_MESSAGE:
        return rows
    by_message = known.groupby(owners)
    return rows[by_message.transform("max") - by_message.transform("min") <= LONGEST_MESSAGE]
