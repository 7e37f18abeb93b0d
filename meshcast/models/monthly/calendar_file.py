"""Reads the item calendar: the user's table of campaigns, seasons, launches and ends."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from meshcast.errors import MeshcastError, listing
from meshcast.feeds.files.table import read_table
from meshcast.feeds.layouts.headers import header_key
from meshcast.feeds.source import ReadOptions, Source
from meshcast.feeds.times.timezones import parse_times
from meshcast.feeds.values.numbers import parse_numbers
from meshcast.feeds.values.texts import distinct_texts, parse_texts
from meshcast.models.item_sales import first_day, month_of
from meshcast.models.monthly.events import FACTOR_KINDS, KINDS, Event
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.settings.items import DEFAULT_CALENDAR

COLUMNS = ("event", "site", "item", "from", "to", "month", "factor", "note")
_JAPANESE_KINDS = {"キャンペーン": "campaign", "季節": "season", "発売": "launch", "終売": "end"}
_WHOLE_MONTH = r"^(\d{4})[-/年](\d\d?)月?$"
_LARGEST_FACTOR = 9  # a larger one is probably a percentage


def calendar_path(workspace: WorkspaceDir) -> Path:
    return workspace.folder / workspace.settings.items.calendar


def stored_events(workspace: WorkspaceDir) -> list[Event]:
    """The workspace's item calendar. It may be absent unless the settings name another file."""
    path = calendar_path(workspace)
    if workspace.settings.items.calendar == DEFAULT_CALENDAR and not path.exists():
        return []
    return read_events(path)


def read_events(path: Path) -> list[Event]:
    """The events of a calendar file. An invalid row raises an error that names its place."""
    source = _with_all_columns(read_table(path, set(COLUMNS)))
    if source.table.empty:
        return []
    rows = _parse(source)
    _check(source, rows)
    return [
        event
        for number, row in enumerate(rows.to_dict("records"))
        for event in _events(row, f"{path.name} {source.place(number)}")
    ]


def _parse(source: Source) -> pd.DataFrame:
    """The parsed cells. Days count from 1970, and empty numbers and days are NaN."""
    kind = parse_texts(source, "event", is_id=False).astype("str")
    rows = kind.str.normalize("NFKC").str.lower().replace(_JAPANESE_KINDS).to_frame("kind")
    rows["site"] = parse_texts(source, "site", is_id=True).astype("str").fillna("*")
    rows["item"] = parse_texts(source, "item", is_id=False).astype("str").fillna("*")
    for name in ("month", "factor"):
        rows[name] = pd.Series(parse_numbers(source, name, ReadOptions(), small=True), rows.index)
    # `first` and `first_until` differ where `from` is a whole month.
    rows["first"], rows["first_until"] = _days(source, "from")
    _, rows["last"] = _days(source, "to")
    return rows


def _check(source: Source, rows: pd.DataFrame) -> None:
    kind = rows["kind"]
    has_factor = kind.isin(FACTOR_KINDS)
    yearly = rows["month"].notna()
    dated = rows["first"].notna() | rows["last"].notna()
    lacks_start = ~yearly & rows["first"].isna() & ((kind != "end") | ~dated)
    for wrong, column, cause in (
        (~kind.isin(KINDS), "event", f"is not one of {', '.join(KINDS)}"),
        (yearly & ~rows["month"].isin(range(1, 13)), "month", "is not a month from 1 to 12"),
        (yearly & (dated | ~has_factor), "month", "is only for a campaign or season without dates"),
        (lacks_start, "from", "is not a date; give one"),
        (rows["last"] < rows["first"], "to", "is before the date in from"),
        (
            has_factor & ~rows["factor"].between(0.01, _LARGEST_FACTOR),
            "factor",
            f"is not a factor from 0.01 to {_LARGEST_FACTOR}; write 15% more as 1.15",
        ),
        (~has_factor & rows["factor"].notna(), "factor", "is only for a campaign or season"),
        ((kind == "launch") & (rows["item"] == "*"), "item", "does not say which item is launched"),
    ):
        if wrong.any():
            raise source.error_at(wrong, column, cause)


def _events(row: Mapping[Hashable, Any], place: str) -> list[Event]:
    """The events of one checked row: two for a launch that also has an end, and otherwise one."""
    event = Event(row["kind"], row["site"], row["item"], place=place)
    has_last = pd.notna(row["last"])
    if pd.notna(row["month"]):
        return [replace(event, month_of_year=int(row["month"]), factor=row["factor"])]
    if event.kind == "end":
        return [replace(event, first=int(row["last"] if has_last else row["first_until"]))]
    first = int(row["first"])
    if event.kind == "launch":
        ends = [replace(event, kind="end", first=int(row["last"]))] if has_last else []
        return [replace(event, first=first), *ends]
    # Without `to`, a factor holds to the end of the month.
    last = int(row["last"]) if has_last else first_day(month_of(first) + 1) - 1
    return [replace(event, first=first, last=last, factor=row["factor"])]


def _with_all_columns(source: Source) -> Source:
    """Normalise the headers, and add an empty column for each that is absent."""
    table = source.table.loc[:, source.table.columns != ""].rename(columns=header_key)
    known = table.columns.isin(COLUMNS)
    twice = table.columns[known & table.columns.duplicated()]
    if len(twice):
        raise MeshcastError(f"{source.name} has two columns named {twice[0]}.")
    # A misspelt `item` would apply a factor to every item.
    lacking = [name for name in ("event", "site", "item") if name not in table]
    if lacking and not known.all():
        raise MeshcastError(
            f"{source.name} has the column {listing(table.columns[~known])}, and no "
            f"{' or '.join(lacking)}. Name its columns {', '.join(COLUMNS)}."
        )
    absent = {name: pd.Series("", table.index) for name in COLUMNS if name not in table}
    return replace(source, table=table.assign(**absent))


def _days(source: Source, column: str) -> tuple[pd.Series, pd.Series]:
    """The first and the last day of each value, which is a day or a whole month."""
    codes, texts = distinct_texts(source.table[column])
    texts = texts.str.normalize("NFKC").iloc[codes].set_axis(source.table.index)
    whole = texts.str.fullmatch(_WHOLE_MONTH)
    dates = texts.str.replace(_WHOLE_MONTH, r"\1-\2-01", regex=True).to_frame(column)
    # The default advice names a flag of `import`, which does not apply to this file.
    options = ReadOptions(date_order_advice="write dates like 2026-04-01")
    times = parse_times(replace(source, table=dates), column, "UTC", options)
    first = (times.utc - pd.Timestamp(0, tz="UTC")).dt.days.astype(float)
    return first, first.mask(whole, first + times.utc.dt.days_in_month - 1)
