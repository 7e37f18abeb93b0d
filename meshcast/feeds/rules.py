"""What must hold within one table of each kind, beyond the form of single values."""

from collections.abc import Set
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from meshcast.clock import DAY, Clock
from meshcast.errors import MeshcastError, listing
from meshcast.feeds.canonical import Parsed
from meshcast.geo.mesh import SIZE_NAMES, Mesh, MeshError
from meshcast.workspace import opening
from meshcast.workspace.merging import key_groups
from meshcast.workspace.schema import MEASURES, POPULATION, POS, SITES, WEATHER, Kind

FUTURE_TOLERANCE = DAY
LONGEST_WEATHER_FORECAST = 40 * DAY
_LIVE_MESH_LEVELS = (3, 4, 5)


@dataclass
class Context:
    """What the workspace knows already."""

    clock: Clock
    now: pd.Timestamp
    population_step_minutes: int
    listed_cells: Set[str]
    mesh_level: int | None  # set by the first population that is in JIS codes
    receipt_sites: Set[str] = frozenset()  # whose rows are receipts even on the stroke of the hour


def apply_rules(parsed: Parsed, kind: Kind, context: Context) -> None:
    if kind is POS and "sales" not in parsed.headers:
        parsed.rows["sales"] = parsed.rows["quantity"] * parsed.rows["price"]
    if kind.one_of:
        parsed.drop(parsed.rows[list(kind.one_of)].isna().all(axis=1), "rows without a value")
        _refuse_the_future(parsed, kind, context.now)
    if parsed.rows.empty:
        return
    if kind is SITES:
        _check_sites(parsed)
    elif kind is POPULATION:
        _check_cell_ids(parsed, context)
        _note_step(parsed, context)
    elif kind is WEATHER:
        parsed.rows["precipitation"] = parsed.rows["precipitation"].clip(lower=0)
    elif kind is POS:
        parsed.rows["grain"] = _grain(parsed, context)
    _settle_repeats(parsed, kind)


def _refuse_the_future(parsed: Parsed, kind: Kind, now: pd.Timestamp) -> None:
    limits = {"time": FUTURE_TOLERANCE}
    if kind is WEATHER:
        limits = {"time": LONGEST_WEATHER_FORECAST, "issued": FUTURE_TOLERANCE}
    for name, limit in limits.items():
        if (ahead := parsed.rows[name] > now + limit).any():
            raise parsed.fault(ahead, name, "is in the future; check the sender's clock")


def _check_sites(parsed: Parsed) -> None:
    rows = parsed.rows
    for name, other in (("lat", "lon"), ("lon", "lat")):
        if (alone := rows[name].notna() & rows[other].isna()).any():
            raise parsed.fault(alone, name, f"has no {other} beside it")
    readers = {"opens": opening.clock_minutes, "closes": opening.clock_minutes}
    for name, reader in (readers | {"closed_days": opening.weekdays}).items():
        for text in rows[name].dropna().unique():
            try:
                reader(text)
            except ValueError as error:
                raise parsed.fault(rows[name] == text, name, str(error)) from None


def _check_cell_ids(parsed: Parsed, context: Context) -> None:
    """Cells are JIS codes of one size, or any ids with a position in `cells`."""
    cells = parsed.rows["cell"]
    ids = cells.cat.categories.tolist()
    levels: dict[str, int] = {}
    for cell in ids:
        with suppress(MeshError):
            levels[cell] = Mesh.parse(cell).level
    live = [level for level in levels.values() if level in _LIVE_MESH_LEVELS]
    if context.mesh_level is None and len(live) > len(ids) / 2:
        context.mesh_level = max(set(live), key=live.count)
    unplaced = [
        cell
        for cell in ids
        if cell not in context.listed_cells and levels.get(cell, 0) != context.mesh_level
    ]
    if unplaced and context.mesh_level is not None and not context.listed_cells:
        cause = f"is not a {SIZE_NAMES[context.mesh_level]} mesh code like this workspace's others"
        try:
            cause += f": it is a {SIZE_NAMES[Mesh.parse(unplaced[0]).level]} one"
        except MeshError as error:
            cause += f": {error}"
        raise parsed.fault(cells == unplaced[0], "cell", cause)
    if unplaced:
        parsed.notes.append(
            f"Cells {listing(unplaced)} are not JIS mesh codes of 1 km, 500 m or 250 m and have "
            "no position. They are stored, and count once `meshcast import cells` places them."
        )


def _note_step(parsed: Parsed, context: Context) -> None:
    gaps = np.diff(np.unique(context.clock.minutes(pd.DatetimeIndex(parsed.rows["time"].unique()))))
    if (
        len(gaps) >= 10
        and (step := int(np.sort(gaps)[len(gaps) // 2])) != context.population_step_minutes
    ):
        parsed.notes.append(
            f"{parsed.source.name} has a reading every {step} minutes, and the workspace expects "
            f"one every {context.population_step_minutes}. Set population_step_minutes in "
            "meshcast.toml to match."
        )


def _grain(parsed: Parsed, context: Context) -> pd.Series:
    """Per site: receipts if any row has an id or lies inside an hour, and hourly totals if not."""
    rows = parsed.rows
    if parsed.times is not None and parsed.times.dates_only:
        return pd.Series("day", rows.index, dtype="str")
    down, up = (context.clock.minutes(rows["time"], round_up=up) for up in (False, True))
    single = rows["receipt"].notna() | (down % 60 != 0) | (down != up)
    single = single.groupby(rows["site"]).transform("any") | rows["site"].isin(
        context.receipt_sites
    )
    grain: pd.Series = single.map({True: "receipt", False: "hour"}).astype("str")
    return grain


def _settle_repeats(parsed: Parsed, kind: Kind) -> None:
    """Two rows for one thing count once if they agree, and stop the import if they do not."""
    groups = pd.Series(key_groups(parsed.rows, kind.key), parsed.rows.index)
    if (np.diff(np.sort(groups)) > 0).all():
        return
    repeated = groups.duplicated(keep=False)
    skipped = pd.Series(False, parsed.source.table.index)
    if parsed.times is not None and parsed.times.skipped is not None:
        skipped[:] = parsed.times.skipped
    if kind is POS:
        # Identical receipt lines are repeat purchases. Totals that differ in some other column,
        # such as the till, are parts of one whole.
        repeated &= parsed.rows["grain"] != "receipt"
        others = parsed.source.table.drop(columns=list(parsed.headers.values()))
        others = others.astype("str").set_axis(range(others.shape[1]), axis=1).assign(skip=skipped)
        parts = others.loc[groups.index].assign(key=groups).rename(columns=str)
        identity = pd.Series(key_groups(parts, list(parts.columns)), groups.index)
    else:
        parsed.drop(repeated & skipped[groups.index], "rows in an hour that the clock skipped")
        identity = groups[parsed.rows.index]
        repeated = repeated[identity.index]
    parsed.drop(
        parsed.rows.assign(id=identity).duplicated() & repeated, "repeats of an earlier row"
    )
    identity = identity[parsed.rows.index][repeated]
    if (again := identity.duplicated()).any():
        clashing = identity.index[identity == identity[again].iloc[0]]
        key = " and ".join(name for name in kind.key if name in parsed.headers)
        advice = " If these are single sales, add a receipt column." if kind is POS else ""
        raise MeshcastError(
            f"{parsed.source.name} {parsed.source.locate(clashing[1])} has the same {key} as "
            f"{parsed.source.locate(clashing[0])}, with other values.{advice}"
        )
    if kind is POS:
        _add_up_parts(parsed, groups[parsed.rows.index])


def _add_up_parts(parsed: Parsed, groups: pd.Series) -> None:
    totals = parsed.rows["grain"] != "receipt"
    amounts = [*MEASURES, "discount"]
    sums = parsed.rows.loc[totals, amounts].groupby(groups).transform("sum", min_count=1)
    parsed.rows.loc[totals, amounts] = sums
    parsed.rows = parsed.rows[~(totals & groups.duplicated())]
