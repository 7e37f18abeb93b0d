"""Says how an import read its files, and what it found in them."""

from collections import Counter
from collections.abc import Iterator

import pandas as pd

from meshcast.errors import listing
from meshcast.feeds.importer import Batch, ImportResult
from meshcast.feeds.source import ReadReport
from meshcast.workspace.schema import EVENTS, MEASURES, POS

_GRAINS = {"receipt": "receipt lines", "hour": "hourly totals", "day": "daily totals"}
# By `ImportResult.changed`.
_OUTCOMES = {True: "Stored.", False: "Nothing was new.", None: "Dry run: nothing was stored."}
_MOST_REMARKS = 10


def summary_lines(imported: ImportResult, timezone: str) -> Iterator[str]:
    """Files that were read in the same way are described together."""
    batch = imported.batch
    groups: dict[str, list[tuple[str, ReadReport]]] = {}
    for name, report in batch.reports:
        how_read = repr((report.file_format, report.layout, report.columns, report.units))
        groups.setdefault(how_read, []).append((name, report))
    for tables in groups.values():
        yield listing((name for name, _ in tables), most=2)
        yield from _report_lines([report for _, report in tables])
        yield ""
    yield f"Read {imported.rows:,} {'row' if imported.rows == 1 else 'rows'} of {batch.kind.name}."
    if imported.rows:
        yield from (_event_lines if batch.kind is EVENTS else _row_lines)(batch, timezone)
    for remark in batch.remarks:
        yield from _field("Note", remark)
    yield _OUTCOMES[imported.changed]


def _report_lines(reports: list[ReadReport]) -> Iterator[str]:
    first = reports[0]
    yield from _field("Layout", first.layout)
    yield from _field("Format", first.file_format)
    pairs = (
        name if name == header else f"{name} = {header}" for name, header in first.columns.items()
    )
    yield from _field("Columns", "; ".join(pairs))
    unused = dict.fromkeys(header for report in reports for header in report.unused)
    yield from _field("Not stored", listing(unused, most=12))
    yield from _field("Units", "; ".join(f"{name}: {unit}" for name, unit in first.units.items()))
    for what, count in sum((report.dropped for report in reports), Counter[str]()).items():
        yield from _field("Left out", f"{what}: {count:,}")
    remarks = dict.fromkeys(remark for report in reports for remark in report.remarks)
    for remark in list(remarks)[:_MOST_REMARKS]:
        yield from _field("Note", remark)


def _row_lines(batch: Batch, timezone: str) -> Iterator[str]:
    rows = batch.rows
    if "time" in rows:
        daily = batch.kind is POS and (rows["grain"] == "day").all()
        ends = rows["time"].iloc[[0, -1]].dt.tz_convert(timezone)
        period = " to ".join(ends.dt.strftime("%Y-%m-%d" if daily else "%Y-%m-%d %H:%M"))
        yield from _field("Period", f"{period}, {timezone}")
    if "site" in rows:
        yield from _field("Sites", _counted(pd.Series(rows["site"].unique()).sort_values()))
    elif "cell" in rows:
        yield from _field(
            "Cells", _counted(pd.Series(rows["cell"].unique()).astype("str").sort_values())
        )
    else:
        points = rows[["lat", "lon"]].drop_duplicates().to_numpy()
        yield from _field(
            "Points", _counted(pd.Series([f"({lat:g}, {lon:g})" for lat, lon in points]))
        )
    if batch.kind is POS:
        counts = rows["grain"].value_counts().items()
        yield from _field("Rows", ", ".join(f"{n:,} {_GRAINS[str(grain)]}" for grain, n in counts))
        sums = {name: rows[name].sum() for name in MEASURES if rows[name].count()}
        totals = (f"{name} {total:,.2f}".removesuffix(".00") for name, total in sums.items())
        yield from _field("Totals", "; ".join(totals))
    if batch.new_sites:
        yield from _field("New sites", f"{listing(batch.new_sites)}, without a position so far")


def _event_lines(batch: Batch, timezone: str) -> Iterator[str]:
    rows = batch.rows
    starts = rows["start"].dt.tz_convert(timezone)
    period = f"{starts.min():%Y-%m-%d %H:%M} to {starts.max():%Y-%m-%d %H:%M}"
    yield from _field("Period", f"{period}, {timezone}")
    if len(venues := rows["venue"].dropna().drop_duplicates().sort_values()):
        yield from _field("Venues", _counted(venues))
    if cancelled := rows["status"].count():
        yield from _field("Cancelled", f"{cancelled:,}")
    if everywhere := (rows["lat"].isna() & rows["site"].isna()).sum():
        yield from _field("Everywhere", f"{everywhere:,}, for want of a position or a site")


def _counted(names: pd.Series) -> str:
    return f"{len(names):,}: {listing(names)}"


def _field(label: str, text: str) -> Iterator[str]:
    if text:
        yield f"  {label:<11} {text}"
