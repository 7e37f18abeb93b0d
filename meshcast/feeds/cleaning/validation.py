"""What must hold within one table of each kind, beyond the form of single values."""

from collections import Counter
from collections.abc import Set
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from meshcast.arrays import Bools
from meshcast.clock import DAY, Clock
from meshcast.errors import listing
from meshcast.feeds.cleaning.breakdowns import set_breakdowns_aside
from meshcast.feeds.cleaning.duplicates import resolve_duplicates
from meshcast.feeds.cleaning.parsed import Parsed
from meshcast.feeds.cleaning.receipts import normalise_amounts
from meshcast.feeds.source import WrongKindError
from meshcast.feeds.values.texts import rows_matching
from meshcast.geo.mesh import SIZE_NAMES, Mesh, MeshError, mesh_name
from meshcast.workspace import opening
from meshcast.workspace.schema import POPULATION, POS, SITES, WEATHER, Kind

FUTURE_TOLERANCE = DAY
LONGEST_WEATHER_FORECAST = 40 * DAY
_LIVE_MESH_LEVELS = (3, 4, 5)
_GRAINS = pd.array(["hour", "receipt", "day"], "str")
_NEVER_CLOSED = "なし|無し|無休|年中無休|不定休|none|never|-"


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
    if kind is POS and not parsed.source.is_message:
        normalise_amounts(parsed, context.clock.timezone)
    elif kind is POS and "sales" not in parsed.headers:
        parsed.rows["sales"] = parsed.rows["quantity"] * parsed.rows["price"]
    elif parsed.times and parsed.times.daily is not None and not parsed.source.is_message:
        _refuse_daily(parsed, kind, parsed.times.daily)
    if kind.one_of:
        parsed.drop(parsed.rows[list(kind.one_of)].isna().all(axis=1), "rows without a value")
        _refuse_the_future(parsed, kind, context.now)
    if parsed.rows.empty:
        return
    if kind is SITES:
        _check_sites(parsed)
    elif kind is POPULATION:
        _check_cell_ids(parsed, context)
        set_breakdowns_aside(parsed)
    elif kind is WEATHER:
        parsed.rows["precipitation"] = parsed.rows["precipitation"].clip(lower=0)
    elif kind is POS:
        parsed.rows["grain"] = _grain(parsed, context)
    resolve_duplicates(parsed, kind)


def step_notes(times: pd.Series, context: Context) -> list[str]:
    """A warning, if population in order of time comes at another step than the workspace's."""
    stamps = times.to_numpy("datetime64[us]")
    distinct = stamps[np.append(True, stamps[1:] != stamps[:-1])[: len(stamps)]]
    gaps = np.sort(np.diff(distinct) // np.timedelta64(1, "m"))
    if len(gaps) < 10 or (step := int(gaps[len(gaps) // 2])) == context.population_step_minutes:
        return []
    return [
        f"The population has a reading every {step} minutes, and the workspace expects one every "
        f"{context.population_step_minutes}. Set population_step_minutes in meshcast.toml to match."
    ]


def _refuse_daily(parsed: Parsed, kind: Kind, daily: Bools) -> None:
    if daily.any():
        raise WrongKindError(
            f"{parsed.source.name} has dates without a time of day, and meshcast needs {kind.name} "
            "for every hour or more often. Name a column of times with --column time=HEADER."
        )


def _refuse_the_future(parsed: Parsed, kind: Kind, now: pd.Timestamp) -> None:
    limits = {"time": FUTURE_TOLERANCE}
    if kind is WEATHER:
        limits = {"time": LONGEST_WEATHER_FORECAST, "issued": FUTURE_TOLERANCE}
    for name, limit in limits.items():
        if (ahead := parsed.rows[name] > now + limit).any():
            raise parsed.error_at(ahead, name, "is in the future; check the sender's clock")


def _check_sites(parsed: Parsed) -> None:
    rows = parsed.rows
    for name, other in (("lat", "lon"), ("lon", "lat")):
        if (alone := rows[name].notna() & rows[other].isna()).any():
            raise parsed.error_at(alone, name, f"has no {other} beside it")
    days = rows["closed_days"].str.normalize("NFKC").str.replace(".", "", regex=False)
    rows["closed_days"] = days.mask(rows_matching(days, _NEVER_CLOSED))
    readers = {"opens": opening.clock_minutes, "closes": opening.clock_minutes}
    for name, reader in (readers | {"closed_days": opening.weekdays}).items():
        for text in rows[name].dropna().unique():
            try:
                reader(text)
            except ValueError as error:
                raise parsed.error_at(rows[name] == text, name, str(error)) from None


def _check_cell_ids(parsed: Parsed, context: Context) -> None:
    """Cells are JIS codes of one size, or any ids with a position in `cells`."""
    cells = parsed.rows["cell"]
    levels = {cell: _level(cell) for cell in cells.cat.categories.tolist()}
    live = Counter(level for level in levels.values() if level in _LIVE_MESH_LEVELS)
    if context.mesh_level is None and live.total() > len(levels) / 2:
        context.mesh_level = live.most_common(1)[0][0]
    unplaced = [
        cell
        for cell, level in levels.items()
        if cell not in context.listed_cells and level != context.mesh_level
    ]
    if not unplaced:
        return
    if context.mesh_level is not None and not context.listed_cells:
        cause = f"is not a {SIZE_NAMES[context.mesh_level]} mesh code like this workspace's others"
        try:
            cause += f": it is a {SIZE_NAMES[Mesh.parse(unplaced[0]).level]} one"
        except MeshError as error:
            cause += f": {error}"
        raise parsed.error_at(cells == unplaced[0], "cell", cause)
    if len(unplaced) == len(levels) and all(map(mesh_name, unplaced)):
        cell = min(unplaced, key=lambda cell: levels[cell] in _LIVE_MESH_LEVELS)
        cause = (
            f"is the code of a {mesh_name(cell)}, and meshcast reads meshes of 1 km, 500 m and "
            "250 m. To use other cells, first give their positions with `meshcast import cells`"
        )
        raise parsed.error_at(cells == cell, "cell", cause)
    parsed.remark(
        f"Cells {listing(unplaced)} are not JIS mesh codes of 1 km, 500 m or 250 m and have "
        "no position. They are stored, and count once `meshcast import cells` places them."
    )


@lru_cache(maxsize=2**18)  # a feed names the same cells in every file
def _level(cell: str) -> int:
    try:
        return Mesh.parse(cell).level
    except MeshError:
        return 0


def _grain(parsed: Parsed, context: Context) -> pd.Series:
    """Per site: receipts if any row has an id or lies inside an hour, and hourly totals if not."""
    rows = parsed.rows
    down, up = (context.clock.minutes(rows["time"], round_up=up) for up in (False, True))
    daily = parsed.kept(parsed.times.daily if parsed.times else None)
    single = (rows["receipt"].notna() | (down % 60 != 0) | (down != up)) & ~daily
    if not single.all():
        single = single.groupby(rows["site"]).transform("any")
        single |= rows["site"].isin(context.receipt_sites)
    return pd.Series(_GRAINS.take(np.where(daily, 2, single)), rows.index)
