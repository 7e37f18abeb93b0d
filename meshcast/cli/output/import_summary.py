"""What an import understood, as it is shown on a terminal."""

from collections import Counter

import pandas as pd

from meshcast.cli.output.terminal import say
from meshcast.errors import listing
from meshcast.feeds.importer import Batch, Imported
from meshcast.feeds.source import ReadReport
from meshcast.workspace.schema import MEASURES, POS

_GRAINS = {"receipt": "receipt lines", "hour": "hourly totals", "day": "daily totals"}
_OUTCOMES = {True: "Stored.", False: "Nothing was new.", None: "Dry run: nothing was stored."}


def show_import(found: Imported, timezone: str) -> None:
    batch = found.batch
    alike: dict[str, list[tuple[str, ReadReport]]] = {}
    for name, account in batch.accounts:
        reading = repr((account.form, account.layout, account.columns, account.units))
        alike.setdefault(reading, []).append((name, account))
    for tables in alike.values():
        say(listing((name for name, _ in tables), most=2))
        _show_accounts([account for _, account in tables])
        say()
    say(f"Read {found.rows:,} {'row' if found.rows == 1 else 'rows'} of {batch.kind.name}.")
    if found.rows:
        _show_rows(batch, timezone)
    for remark in batch.remarks:
        _line("Note", remark)
    say(_OUTCOMES[found.changed])


def _show_accounts(accounts: list[ReadReport]) -> None:
    first = accounts[0]
    _line("Layout", first.layout)
    _line("Format", first.form)
    pairs = (
        name if name == header else f"{name} = {header}" for name, header in first.columns.items()
    )
    _line("Columns", "; ".join(pairs))
    _line(
        "Not stored",
        listing(dict.fromkeys(h for account in accounts for h in account.unused), most=12),
    )
    _line("Units", "; ".join(f"{name}: {unit}" for name, unit in first.units.items()))
    for what, count in sum((account.dropped for account in accounts), Counter[str]()).items():
        _line("Left out", f"{what}: {count:,}")
    for remark in list(dict.fromkeys(text for account in accounts for text in account.remarks))[
        :10
    ]:
        _line("Note", remark)


def _show_rows(batch: Batch, timezone: str) -> None:
    rows = batch.rows
    if "time" in rows:
        daily = batch.kind is POS and (rows["grain"] == "day").all()
        ends = rows["time"].iloc[[0, -1]].dt.tz_convert(timezone)
        period = " to ".join(ends.dt.strftime("%Y-%m-%d" if daily else "%Y-%m-%d %H:%M"))
        _line("Period", f"{period}, {timezone}")
    if "site" in rows:
        _line("Sites", _counted(pd.Series(rows["site"].unique()).sort_values()))
    elif "cell" in rows:
        _line("Cells", _counted(pd.Series(rows["cell"].unique()).astype("str").sort_values()))
    else:
        points = rows[["lat", "lon"]].drop_duplicates().to_numpy()
        _line("Points", _counted(pd.Series([f"({lat:g}, {lon:g})" for lat, lon in points])))
    if batch.kind is POS:
        _line(
            "Rows",
            ", ".join(
                f"{n:,} {_GRAINS[str(grain)]}" for grain, n in rows["grain"].value_counts().items()
            ),
        )
        sums = {name: rows[name].sum() for name in MEASURES if rows[name].count()}
        _line(
            "Totals",
            "; ".join(f"{name} {total:,.2f}".removesuffix(".00") for name, total in sums.items()),
        )
    if batch.new_sites:
        _line("New sites", f"{listing(batch.new_sites)}, without a position so far")


def _counted(names: pd.Series) -> str:
    return f"{len(names):,}: {listing(names)}"


def _line(label: str, text: str) -> None:
    if text:
        say(f"  {label:<11} {text}")
