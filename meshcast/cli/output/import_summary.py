"""Prints how an import read its files, and what it imported in them."""

from collections import Counter

import pandas as pd

from meshcast.cli.output.terminal import say
from meshcast.errors import listing
from meshcast.feeds.importer import Batch, ImportResult
from meshcast.feeds.source import ReadReport
from meshcast.workspace.schema import MEASURES, POS

_GRAINS = {"receipt": "receipt lines", "hour": "hourly totals", "day": "daily totals"}
# By `ImportResult.changed`.
_OUTCOMES = {True: "Stored.", False: "Nothing was new.", None: "Dry run: nothing was stored."}
_MOST_REMARKS = 10


def show_import(imported: ImportResult, timezone: str) -> None:
    """Files that were read in the same way are described together."""
    batch = imported.batch
    groups: dict[str, list[tuple[str, ReadReport]]] = {}
    for name, report in batch.reports:
        how_read = repr((report.file_format, report.layout, report.columns, report.units))
        groups.setdefault(how_read, []).append((name, report))
    for tables in groups.values():
        say(listing((name for name, _ in tables), most=2))
        _show_reports([report for _, report in tables])
        say()
    say(f"Read {imported.rows:,} {'row' if imported.rows == 1 else 'rows'} of {batch.kind.name}.")
    if imported.rows:
        _show_rows(batch, timezone)
    for remark in batch.remarks:
        _show_field("Note", remark)
    say(_OUTCOMES[imported.changed])


def _show_reports(reports: list[ReadReport]) -> None:
    first = reports[0]
    _show_field("Layout", first.layout)
    _show_field("Format", first.file_format)
    pairs = (
        name if name == header else f"{name} = {header}" for name, header in first.columns.items()
    )
    _show_field("Columns", "; ".join(pairs))
    unused = dict.fromkeys(header for report in reports for header in report.unused)
    _show_field("Not stored", listing(unused, most=12))
    _show_field("Units", "; ".join(f"{name}: {unit}" for name, unit in first.units.items()))
    for what, count in sum((report.dropped for report in reports), Counter[str]()).items():
        _show_field("Left out", f"{what}: {count:,}")
    remarks = dict.fromkeys(remark for report in reports for remark in report.remarks)
    for remark in list(remarks)[:_MOST_REMARKS]:
        _show_field("Note", remark)


def _show_rows(batch: Batch, timezone: str) -> None:
    rows = batch.rows
    if "time" in rows:
        daily = batch.kind is POS and (rows["grain"] == "day").all()
        ends = rows["time"].iloc[[0, -1]].dt.tz_convert(timezone)
        period = " to ".join(ends.dt.strftime("%Y-%m-%d" if daily else "%Y-%m-%d %H:%M"))
        _show_field("Period", f"{period}, {timezone}")
    if "site" in rows:
        _show_field("Sites", _counted(pd.Series(rows["site"].unique()).sort_values()))
    elif "cell" in rows:
        _show_field("Cells", _counted(pd.Series(rows["cell"].unique()).astype("str").sort_values()))
    else:
        points = rows[["lat", "lon"]].drop_duplicates().to_numpy()
        _show_field("Points", _counted(pd.Series([f"({lat:g}, {lon:g})" for lat, lon in points])))
    if batch.kind is POS:
        counts = rows["grain"].value_counts().items()
        _show_field("Rows", ", ".join(f"{n:,} {_GRAINS[str(grain)]}" for grain, n in counts))
        sums = {name: rows[name].sum() for name in MEASURES if rows[name].count()}
        totals = (f"{name} {total:,.2f}".removesuffix(".00") for name, total in sums.items())
        _show_field("Totals", "; ".join(totals))
    if batch.new_sites:
        _show_field("New sites", f"{listing(batch.new_sites)}, without a position so far")


def _counted(names: pd.Series) -> str:
    return f"{len(names):,}: {listing(names)}"


def _show_field(label: str, text: str) -> None:
    if text:
        say(f"  {label:<11} {text}")
