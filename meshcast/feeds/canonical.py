"""From a table as it came to checked rows in canonical columns."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from meshcast.errors import MeshcastError, listing
from meshcast.feeds.numbers import parse_numbers
from meshcast.feeds.source import ReadOptions, Source, header_key
from meshcast.feeds.texts import distinct_texts, parse_texts
from meshcast.feeds.times import Times, parse_times
from meshcast.workspace.merging import key_groups
from meshcast.workspace.schema import POS, Column, Kind

MESSAGE = "The message"
_TOTAL_LABELS = ("total", "totals", "grand total", "sum", "合計", "総計", "計")
_IDS = ("site", "cell", "receipt")
_NO_THOUSANDS = 999


@dataclass
class Parsed:
    """Rows in step with their source, so that later checks can still name a line."""

    source: Source
    headers: dict[str, str]  # canonical name: the header it was read from
    rows: pd.DataFrame
    times: Times | None
    notes: list[str] = field(default_factory=list)

    def fault(self, wrong: "pd.Series", name: str, cause: str) -> MeshcastError:
        if name not in self.headers:
            return MeshcastError(f"{self.source.name}: {name} {cause}.")
        marked = wrong.reindex(self.source.table.index, fill_value=False)
        return self.source.fault(marked, self.headers[name], cause)

    def drop(self, unwanted: "pd.Series", reason: str) -> None:
        if count := int(unwanted.sum()):
            self.rows = self.rows[~unwanted]
            self.notes.append(f"{self.source.name}: left out {count:,} {reason}.")


def fields_of(kind: Kind) -> list[str]:
    """The columns that a user may give."""
    names = [name for name in kind.names if name != "grain"]
    return [*names, "date"] if "time" in names else names


def parse(source: Source, kind: Kind, timezone: str, options: ReadOptions) -> Parsed:
    headers = _match_headers(source, kind, options)
    unused = [
        header for header in source.table.columns if header and header not in headers.values()
    ]
    notes = [f"{source.name}: columns not used: {listing(unused, most=12)}."] if unused else []
    if "time" in kind.names:
        source = _with_one_time_column(source, headers)
        source, dropped = _without_total_rows(source, headers)
        notes += dropped
    values: dict[str, pd.Series] = {}
    for column in kind.columns:
        if column.name in headers and column.type != "time":
            values[column.name] = _parse_column(source, headers[column.name], column, options)
    rows = pd.DataFrame(values, source.table.index)
    if options.site is not None:
        if (
            "site" in rows
            and (other := rows["site"].notna() & (rows["site"] != options.site)).any()
        ):
            raise source.fault(other, headers["site"], f"is not the --site {options.site}")
        rows["site"] = options.site
    times = None
    if "time" in kind.names:
        if "issued" in headers:
            alone = np.arange(len(rows))
            issued = parse_times(source, headers["issued"], timezone, options, alone, strict=True)
            rows["issued"] = issued.utc
        times = _parse_time(source, headers["time"], kind, rows, timezone, options)
        rows["time"] = times.utc
    parsed = Parsed(source, headers, kind.conform(rows), times, notes)
    for column in kind.columns:
        if column.required and (empty := parsed.rows[column.name].isna()).any():
            raise parsed.fault(empty, column.name, "is not allowed here")
    return parsed


def _parse_time(
    source: Source,
    header: str,
    kind: Kind,
    rows: pd.DataFrame,
    timezone: str,
    options: ReadOptions,
) -> Times:
    series = key_groups(rows, [name for name in kind.key if name in rows])
    times = parse_times(source, header, timezone, options, series, strict=True)
    if kind is POS and times.repeated and ("receipt" in rows or times.utc.dt.minute.nunique() > 4):
        # Receipts can share a minute, so a time that comes again proves nothing.
        sites = key_groups(rows, ["site"])
        times = parse_times(source, header, timezone, options, sites, strict=False)
    return times


def _parse_column(source: Source, header: str, column: Column, options: ReadOptions) -> pd.Series:
    if column.type == "text":
        return parse_texts(source, header, is_id=column.name in _IDS)
    numbers = parse_numbers(source, header, options, small=column.high <= _NO_THOUSANDS)
    if (outside := (numbers < column.low) | (numbers > column.high)).any():
        if column.high <= _NO_THOUSANDS:
            cause = f"is outside {round(column.low)} to {round(column.high)} {column.unit}"
        else:
            cause = "is negative" if column.low == 0 > numbers[outside][0] else "is too large"
        raise source.fault(outside, header, cause)
    return pd.Series(numbers, source.table.index)


def _match_headers(source: Source, kind: Kind, options: ReadOptions) -> dict[str, str]:
    fields, present = fields_of(kind), list(source.table.columns)
    if unknown := [name for name in options.columns if name not in fields]:
        raise MeshcastError(f"{kind.name} has no field {unknown[0]}; it has {', '.join(fields)}.")
    if options.site is not None and "site" not in fields:
        raise MeshcastError(f"--site does not apply to {kind.name}.")
    claimed = {header_key(header) for header in options.columns.values()}
    headers = {}
    for name in fields:
        if name not in options.columns and name in claimed:
            continue
        wanted = header_key(options.columns.get(name, name))
        found = [header for header in present if header_key(header) == wanted]
        if len(found) > 1:
            raise MeshcastError(f"{source.name} has {len(found)} columns named {found[0]}.")
        if found:
            headers[name] = found[0]
        elif name in options.columns:
            raise _no_column(source, options.columns[name], "")
    given = {*headers, *(["site"] if options.site else []), *(["time"] * ("date" in headers))}
    for column in kind.columns:
        if column.required and column.name not in given:
            advice = ", or give --site ID" if column.name == "site" and kind is POS else ""
            raise _no_column(source, column.name, f"--column {column.name}=HEADER{advice}")
    if kind.one_of and not given & set(kind.one_of):
        raise _no_column(source, " or ".join(kind.one_of), f"--column {kind.one_of[0]}=HEADER")
    return headers


def _no_column(source: Source, name: str, flags: str) -> MeshcastError:
    found = listing((str(header)[:40] for header in source.table.columns if header), most=12)
    advice = f" Name it with {flags}." if flags and source.name != MESSAGE else ""
    return MeshcastError(f"{source.name} has no column {name}; it has {found or 'none'}.{advice}")


def _with_one_time_column(source: Source, headers: dict[str, str]) -> Source:
    """Join a date column and a time-of-day column. Updates `headers` to match."""
    date = headers.pop("date", None)
    if date is None or headers.setdefault("time", date) == date:
        return source
    codes, clocks = distinct_texts(source.table[headers["time"]])
    dated = clocks.str.contains(r"\d[-/.年]\d+[-/.月]\d").to_numpy(bool)[codes]
    if dated.all():
        return source
    day_codes, days = distinct_texts(source.table[date])
    days = days.str.removesuffix(" 00:00:00")
    clock = clocks.iloc[codes].set_axis(source.table.index)
    joined = (days.iloc[day_codes].set_axis(clock.index) + " " + clock).mask(dated, clock)
    headers["time"] = f"{date} and {headers['time']}"
    return replace(source, table=source.table.assign(**{headers["time"]: joined}))


def _without_total_rows(source: Source, headers: dict[str, str]) -> tuple[Source, list[str]]:
    """A total row says so where the time belongs, or has no time and says so elsewhere."""
    column = source.table[headers["time"]]
    if source.separator is None:
        return source, []
    codes, texts = distinct_texts(column)
    suspects = source.table[~texts.str.contains(r"\d").to_numpy(bool)[codes]]
    labelled = suspects.map(lambda text: text.strip(" :").casefold() in _TOTAL_LABELS).any(axis=1)
    if not labelled.any():
        return source, []
    note = f"{source.name}: left out {labelled.sum():,} total rows."
    return replace(source, table=source.table.drop(index=suspects.index[labelled])), [note]
