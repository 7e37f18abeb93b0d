"""Settings: how files are read."""

from typing import Annotated, Literal

from pydantic import Field

from meshcast.workspace.settings.section import Section

DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]
# What a POS file's column of money holds: the price of one unit, the total of its line, or the
# total of the whole order.
AmountMeaning = Literal["unit", "line", "order"]
_Position = tuple[Annotated[float, Field(ge=-90, le=90)], Annotated[float, Field(ge=-180, le=180)]]


class SavedMapping(Section):
    """The flags of an import, kept for later files and for the inbox."""

    kind: Literal["sites", "cells", "population", "weather", "pos"]
    files: str | None = None  # a pattern for the file's name, such as "shibuya_*.csv"
    site: str | None = None
    columns: dict[str, str] = Field(default_factory=dict)
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    timezone: str | None = None
    units: dict[str, str] = Field(default_factory=dict)
    amount: AmountMeaning | None = None
    channel: str | None = None


class Imports(Section):
    """How files are read."""

    max_file_mb: int = Field(default=1000, ge=1, description="the largest file, packed or not")
    max_unpacked_mb: int = Field(default=4000, ge=1, description="all that one archive holds")
    mappings: dict[str, SavedMapping] = Field(
        default_factory=dict, description="written by `meshcast import --save NAME`"
    )
    stations: dict[str, _Position] = Field(
        default_factory=dict, description='weather stations, as "name" = [lat, lon]'
    )
