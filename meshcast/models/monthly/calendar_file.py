"""Reads the table of campaigns, seasons, launches and ends that the user keeps."""

import re
from dataclasses import replace
from pathlib import Path

import pandas as pd

from meshcast.errors import MeshcastError, listing
from meshcast.feeds.files.table import read_table
from meshcast.feeds.layouts.headers import header_key
from meshcast.feeds.source import ReadOptions, Source
from meshcast.feeds.times.timezones import parse_times
from meshcast.feeds.values.numbers import parse_numbers
from meshcast.feeds.values.texts import distinct_texts, parse_texts
from meshcast.models.item_sales import first_day, month_of
from meshcast.models.monthly.events import KINDS, Event
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.settings.items import USUAL_CALENDAR

COLUMNS = ("event", "site", "item", "from", "to", "month", "factor", "note")
_JAPANESE = {"キャンペーン": "campaign", "季節": "season", "発売": "launch", "終売": "end"}
_WHOLE_MONTH = r"^(\d{4})[-/年](\d\d?)月?$"
_LARGEST_FACTOR = 9


def calendar_path(workspace: WorkspaceDir) -> Path:
    return workspace.folder / workspace.settings.items.calendar


def stored_events(workspace: WorkspaceDir) -> list[Event]:
    path = calendar_path(workspace)
    if workspace.settings.items.calendar == USUAL_CALENDAR and not path.exists():
        return []
    return read_events(path)


def read_events(path: Path) -> list[Event]:
    source = _with_all_columns(read_table(path, set(COLUMNS)))
    if source.table.empty:
        return []
    kind = parse_texts(source, "event", is_id=False).astype("str")
    kind = kind.str.normalize("NFKC").str.lower().replace(_JAPANESE)
    site = parse_texts(source, "site", is_id=True).astype("str").fillna("*")
    item = parse_texts(source, "item", is_id=False).astype("str").fillna("*")
    month, factor = (
        pd.Series(parse_numbers(source, name, ReadOptions(), small=True), kind.index)
        for name in ("month", "factor")
    )
    (first, first_until), (_, last) = _days(source, "from"), _days(source, "to")
    scales, yearly = kind.isin(KINDS[:2]), month.notna()
    dated = first.notna() | last.notna()
    for wrong, column, cause in (
        (~kind.isin(KINDS), "event", f"is not one of {', '.join(KINDS)}"),
        (yearly & ~month.isin(range(1, 13)), "month", "is not a month from 1 to 12"),
        (yearly & (dated | ~scales), "month", "is only for a campaign or season without dates"),
        (~yearly & first.isna() & ((kind != "end") | ~dated), "from", "is not a date; give one"),
        (last < first, "to", "is before the date in from"),
        (
            scales & ~factor.between(0.01, _LARGEST_FACTOR),
            "factor",
            f"is not a factor from 0.01 to {_LARGEST_FACTOR}; write 15% more as 1.15",
        ),
        (~scales & factor.notna(), "factor", "is only for a campaign or season"),
        ((kind == "launch") & (item == "*"), "item", "does not say which item is launched"),
    ):
        if wrong.any():
            raise source.error_at(wrong, column, cause)

    # Without `to`, a factor holds to the end of the month.
    until = last.fillna(first.dropna().map(lambda day: first_day(month_of(int(day)) + 1) - 1))
    ends = last.fillna(first_until.where(kind == "end"))
    events = []
    for number, row in enumerate(kind.index):
        event = Event(kind[row], site[row], item[row], place=f"{path.name} {source.place(number)}")
        if yearly[row]:
            events.append(replace(event, month_of_year=int(month[row]), factor=factor[row]))
        elif scales[row]:
            span = int(first[row]), int(until[row])
            events.append(replace(event, first=span[0], last=span[1], factor=factor[row]))
        else:
            if kind[row] == "launch":
                events.append(replace(event, first=int(first[row])))
            if pd.notna(ends[row]):
                events.append(replace(event, kind="end", first=int(ends[row])))
    return events


def _with_all_columns(source: Source) -> Source:
    table = source.table.loc[:, source.table.columns != ""].rename(columns=header_key)
    known = table.columns.isin(COLUMNS)
    if len(twice := table.columns[known & table.columns.duplicated()]):
        raise MeshcastError(f"{source.name} has two columns named {twice[0]}.")
    # A misspelt `item` would apply a factor to every item.
    if not known.all() and (lacking := [name for name in COLUMNS[:3] if name not in table]):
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
    try:
        times = parse_times(replace(source, table=dates), column, "UTC", ReadOptions())
    except MeshcastError as error:
        # The advice names a flag of `import`.
        advice = "; write dates like 2026-04-01"
        raise MeshcastError(re.sub(r";[^;]*--date-order \S*\w", advice, str(error))) from None
    first = (times.utc - pd.Timestamp(0, tz="UTC")).dt.days.astype(float)
    return first, first.mask(whole, first + times.utc.dt.days_in_month - 1)
