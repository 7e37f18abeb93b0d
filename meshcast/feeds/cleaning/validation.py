"""Applies the rules of each kind of table that go beyond the form of single values."""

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

FUTURE_TOLERANCE = DAY  # a reading further ahead than this comes from a wrong clock
LONGEST_WEATHER_FORECAST = 40 * DAY  # the same limit for the time that a weather forecast is for
_SUPPORTED_MESH_LEVELS = (3, 4, 5)  # 1 km, 500 m and 250 m
_NOT_A_MESH_CODE = 0  # in place of a level
_MIN_GAPS_TO_JUDGE_STEP = 10  # in a shorter import, a few missing readings would sway the median
_GRAINS = ("hour", "receipt", "day")
_NEVER_CLOSED = "なし|無し|無休|年中無休|不定休|none|never|-"  # `closed_days` with no fixed day


@dataclass
class ValidationContext:
    """The state of the workspace that rows are checked against."""

    clock: Clock
    now: pd.Timestamp
    population_step_minutes: int
    listed_cells: Set[str]  # the cells that have a position in the `cells` table
    mesh_level: int | None  # set by the first population that is in JIS codes
    # Sites known to send receipts, so that a row exactly on the hour is not taken for a total.
    receipt_sites: Set[str] = frozenset()


def apply_rules(parsed: Parsed, kind: Kind, context: ValidationContext) -> None:
    """Clean `parsed.rows` in place, or raise at the first fault. May set `context.mesh_level`."""
    if kind is POS and not parsed.source.is_message:
        normalise_amounts(parsed, context.clock.timezone)
    elif kind is POS and "sales" not in parsed.headers:
        parsed.rows["sales"] = parsed.rows["quantity"] * parsed.rows["price"]
    elif parsed.times and parsed.times.daily is not None and not parsed.source.is_message:
        _refuse_daily(parsed, kind, parsed.times.daily)
    if kind.one_of:
        parsed.drop(parsed.rows[list(kind.one_of)].isna().all(axis=1), "rows without a value")
        _refuse_future_times(parsed, kind, context.now)
    if parsed.rows.empty:
        return
    if kind is SITES:
        _check_sites(parsed)
    elif kind is POPULATION:
        _check_cell_ids(parsed, context)
        set_breakdowns_aside(parsed)
    elif kind is WEATHER:
        # The schema lets through the tiny negative amounts that rounding leaves.
        parsed.rows["precipitation"] = parsed.rows["precipitation"].clip(lower=0)
    elif kind is POS:
        parsed.rows["grain"] = _grain(parsed, context)
    resolve_duplicates(parsed, kind)


def population_step_warnings(times: pd.Series, context: ValidationContext) -> list[str]:
    """A warning if the median gap of sorted population times is not the workspace's step."""
    datetimes = times.to_numpy("datetime64[us]")
    changes = np.flatnonzero(datetimes[1:] != datetimes[:-1])  # many cells share each time
    gaps = datetimes[changes + 1] - datetimes[changes]
    if len(gaps) < _MIN_GAPS_TO_JUDGE_STEP:
        return []
    step = int(np.sort(gaps)[len(gaps) // 2] // np.timedelta64(1, "m"))
    if step == context.population_step_minutes:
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


def _refuse_future_times(parsed: Parsed, kind: Kind, now: pd.Timestamp) -> None:
    limits = {"time": FUTURE_TOLERANCE}
    if kind is WEATHER:
        limits = {"time": LONGEST_WEATHER_FORECAST, "issued": FUTURE_TOLERANCE}
    for name, limit in limits.items():
        if (ahead := parsed.rows[name] > now + limit).any():
            raise parsed.error_at(ahead, name, "is in the future; check the sender's clock")


def _check_sites(parsed: Parsed) -> None:
    """Check positions and opening hours, and normalise `closed_days`."""
    rows = parsed.rows
    for name, other in (("lat", "lon"), ("lon", "lat")):
        if (alone := rows[name].notna() & rows[other].isna()).any():
            raise parsed.error_at(alone, name, f"has no {other} beside it")
    days = rows["closed_days"].str.normalize("NFKC").str.replace(".", "", regex=False)
    rows["closed_days"] = days.mask(rows_matching(days, _NEVER_CLOSED))
    parsers = {
        "opens": opening.clock_minutes,
        "closes": opening.clock_minutes,
        "closed_days": opening.weekdays,
    }
    for name, parser in parsers.items():
        for text in rows[name].dropna().unique():
            try:
                parser(text)
            except ValueError as error:
                raise parsed.error_at(rows[name] == text, name, str(error)) from None


def _check_cell_ids(parsed: Parsed, context: ValidationContext) -> None:
    """Cells must be JIS codes of one size, or ids with a position in the `cells` table.

    A workspace without a mesh level adopts one if most of the cells are supported codes. Other ids
    without a position are stored with a remark, since their positions may be imported later.
    """
    cells = parsed.rows["cell"]
    levels = {cell: _mesh_level(cell) for cell in cells.cat.categories.tolist()}
    supported = Counter(level for level in levels.values() if level in _SUPPORTED_MESH_LEVELS)
    if context.mesh_level is None and supported.total() > len(levels) / 2:
        context.mesh_level = supported.most_common(1)[0][0]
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
        # Quote a code of an unsupported size, if there is one.
        cell = min(unplaced, key=lambda cell: levels[cell] in _SUPPORTED_MESH_LEVELS)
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
def _mesh_level(cell: str) -> int:
    try:
        return Mesh.parse(cell).level
    except MeshError:
        return _NOT_A_MESH_CODE


def _grain(parsed: Parsed, context: ValidationContext) -> pd.Series:
    """Whether each POS row is a receipt line, an hourly total or a daily total.

    A site's rows are all receipt lines if any of them has an id or a time inside an hour.
    """
    rows = parsed.rows
    minute_floor = context.clock.minutes(rows["time"], round_up=False)
    minute_ceiling = context.clock.minutes(rows["time"], round_up=True)
    inside_hour = (minute_floor % 60 != 0) | (minute_floor != minute_ceiling)
    is_daily = parsed.is_daily()
    is_receipt = (rows["receipt"].notna() | inside_hour) & ~is_daily
    if not is_receipt.all():
        is_receipt = is_receipt.groupby(rows["site"]).transform("any")
        is_receipt |= rows["site"].isin(context.receipt_sites)
    codes = np.where(is_receipt, _GRAINS.index("receipt"), _GRAINS.index("hour"))
    codes[is_daily.to_numpy()] = _GRAINS.index("day")
    return pd.Series(pd.array(list(_GRAINS), "str").take(codes), rows.index)
