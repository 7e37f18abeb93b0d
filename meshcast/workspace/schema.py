"""The canonical columns of each kind of table."""

import math
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from meshcast.errors import MeshcastError

WEATHER_VARIABLES = ("temperature", "humidity", "cloud", "precipitation", "wind")
MEASURES = ("sales", "visitors", "quantity")
TIME = "datetime64[us, UTC]"
_LARGEST = 1e15  # beyond this a number is an id in the wrong column


@dataclass(frozen=True)
class Column:
    """One canonical column. A number outside `low` to `high` is refused."""

    name: str
    type: Literal["text", "time", "number"]
    required: bool = False
    low: float = -_LARGEST
    high: float = _LARGEST
    unit: str = ""
    in_files: bool = True  # whether an imported file can give it

    @property
    def dtype(self) -> str:
        """The pandas type. Cell ids repeat at every step, so they are stored as categories."""
        if self.name == "cell" and self.required:
            return "category"
        return {"text": "str", "time": TIME, "number": "float64"}[self.type]


@dataclass(frozen=True)
class Kind:
    """A kind of data, such as POS: its canonical columns, its key and how it is filed."""

    name: str
    columns: tuple[Column, ...]
    key: tuple[str, ...]  # rows that agree on these describe the same thing
    one_of: tuple[str, ...] = ()  # a table needs at least one of these
    period: Literal["D", "M"] | None = None  # the UTC day or month that one stored file holds

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def names_in_files(self) -> list[str]:
        return [column.name for column in self.columns if column.in_files]

    def conform(self, rows: pd.DataFrame) -> pd.DataFrame:
        """All columns, in order and in their types; absent ones are empty."""
        return pd.DataFrame(
            {
                column.name: rows[column.name].astype(column.dtype)  # type: ignore[call-overload]
                if column.name in rows
                else pd.Series(math.nan, rows.index, dtype=column.dtype)
                for column in self.columns
            }
        )

    def empty(self) -> pd.DataFrame:
        return self.conform(pd.DataFrame())


def _position(*, required: bool) -> tuple[Column, Column]:
    return (
        Column("lat", "number", required, -90, 90, "degrees north"),
        Column("lon", "number", required, -180, 180, "degrees east"),
    )


_TIME = Column("time", "time", required=True)
_SITE = Column("site", "text", required=True)
_CELL = Column("cell", "text", required=True)

SITES = Kind(
    "sites",
    (
        _SITE,
        Column("name", "text"),
        *_position(required=False),
        Column("cell", "text"),
        Column("seats", "number", low=0),
        Column("parking", "number", low=0),
        Column("opens", "text"),
        Column("closes", "text"),
        Column("closed_days", "text"),
        Column("sales_per_staff_hour", "number", low=1e-9),
        Column("minimum_crew", "number", low=0, high=1000),
    ),
    key=("site",),
)
CELLS = Kind("cells", (_CELL, *_position(required=True)), key=("cell",))
POPULATION = Kind(
    "population",
    (_TIME, _CELL, Column("population", "number", low=0, unit="people")),
    key=("time", "cell"),
    one_of=("population",),
    period="D",
)
WEATHER = Kind(
    "weather",
    (
        _TIME,
        *_position(required=True),
        Column("issued", "time"),
        Column("temperature", "number", low=-90, high=60, unit="°C"),
        Column("humidity", "number", low=0, high=105, unit="%"),
        Column("cloud", "number", low=0, high=101, unit="%"),
        Column("precipitation", "number", low=-0.01, high=500, unit="mm in an hour"),
        Column("wind", "number", low=0, high=120, unit="m/s"),
    ),
    key=("time", "lat", "lon", "issued"),
    one_of=WEATHER_VARIABLES,
    period="M",
)
POS = Kind(
    "pos",
    (
        _TIME,
        _SITE,
        Column("grain", "text", in_files=False),  # receipt, hour or day; found by meshcast
        Column("receipt", "text"),
        Column("item", "text"),
        Column("payment", "text"),
        *(Column(name, "number") for name in (*MEASURES, "price", "discount")),
        Column("parties", "number"),  # in totals; a receipt is one party
        Column("promotion", "number"),  # like `discount`, an amount taken off
        Column("takeaway_discount", "number"),
        Column("sales_channel", "text"),  # such as a delivery service; adds to the site's others
        # The versions of a receipt; see `history/versions.py`.
        Column("updated", "time", in_files=False),  # when the till last changed the receipt
        Column("void", "number", in_files=False),  # 1 if the row removes its receipt
        Column("connector", "text", in_files=False),  # the source that fetched it from the till
    ),
    key=("time", "site", "grain", "receipt", "item", "payment", "sales_channel", "updated"),
    one_of=MEASURES,
    period="M",
)
# Events are few, and may lie far ahead or move, so they are filed together and not by time.
EVENTS = Kind(
    "events",
    (
        Column("name", "text", required=True),
        Column("start", "time", required=True),
        Column("end", "time"),
        Column("venue", "text"),
        *_position(required=False),
        Column("site", "text"),
        Column("attendance", "number", low=0, high=1e8, unit="people"),
        # The versions of an event; see `history/event_versions.py`.
        Column("issued", "time"),
        Column("id", "text"),
        Column("status", "text"),
    ),
    key=("id", "issued"),
)
KINDS = {kind.name: kind for kind in (SITES, CELLS, POPULATION, WEATHER, POS, EVENTS)}


def kind_named(name: str) -> Kind:
    """The kind that a user named. Raises `MeshcastError` with the choices if there is none."""
    if name not in KINDS:
        raise MeshcastError(f'"{name}" is not a kind of data; use one of {", ".join(KINDS)}.')
    return KINDS[name]
