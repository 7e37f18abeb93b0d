"""Which partition holds which places, and so which partitions need a reading."""

import hashlib
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Ints
from meshcast.features.panel.weather import POINTS_PER_SITE, RADIUS_KM
from meshcast.geo.area import Area
from meshcast.geo.nearest import nearest
from meshcast.stream.kafka.config.handover import Assignment

_TILES_PER_DEGREE = (12, 8)  # north and east: the 10 km JIS mesh, extended around the globe
_LARGE_CHAIN_SITES = 2000


def default_region_km(sites: int) -> int:
    """Small regions spread a city over many workers; large ones have less halo to hold twice."""
    return 10 if sites < _LARGE_CHAIN_SITES else 40


@dataclass(frozen=True)
class Part:
    """The places of one partition: its own, and the halo of nearby ones that they depend on."""

    area: Area
    digest: str  # changes with anything about its places
    coverage_digest: str  # changes only when it needs history that it may not have
    moving: Assignment  # of its own sites, those that another partition owns before or after it


@dataclass(frozen=True)
class Tiling:
    """Divides the globe into square regions, and assigns each region to a partition."""

    partitions: int
    region_km: int

    def owners(self, places: pd.DataFrame) -> Ints:
        """The partition of each place, by its `lat` and `lon`, or else by its id in the index."""
        tiles = np.floor(places[["lat", "lon"]].to_numpy(float) * _TILES_PER_DEGREE)
        regions = tiles // (self.region_km // 10)
        has_position = np.isfinite(regions).all(axis=1)
        north, east = regions[has_position].astype(np.int64).T
        owners = np.zeros(len(places), np.int64)
        # A pattern, not a hash, so that regions side by side go to different partitions.
        stride = int(np.ceil(np.sqrt(self.partitions)))
        owners[has_position] = (north * stride + east) % self.partitions
        owners[~has_position] = [self.owner_by_id(site) for site in places.index[~has_position]]
        return owners

    def site_owners(self, area: Area) -> dict[str, int]:
        sites = area.neighbourhoods.sites
        return dict(zip(sites.index, self.owners(sites).tolist(), strict=True))

    def owner_by_id(self, site: str) -> int:
        """The partition of a site that has no position."""
        return zlib.crc32(site.encode()) % self.partitions


class Regions:
    """An area cut into a part for each partition."""

    def __init__(
        self, area: Area, partitions: int, region_km: int, moving: Assignment | None = None
    ) -> None:
        """The sites in `moving` belong to each partition that it names, whatever their position."""
        self._tiling = tiling = Tiling(partitions, region_km)
        moving = moving or {}
        self._sites = sites = area.neighbourhoods.sites
        self.site_ids = set(sites.index)
        self.cell_count = len(area.cells)
        site_owners = np.where(sites.index.isin(list(moving)), -1, tiling.owners(sites))
        cell_owners = tiling.owners(area.cells)
        zone_owners = tiling.owners(area.zones)
        self.parts = []
        for number in range(partitions):
            held = [
                site
                for site, ownerships in moving.items()
                if any(one.partition == number for one in ownerships)
            ]
            own_sites = (site_owners == number) | sites.index.isin(held)
            own_area = area.with_halo(own_sites, cell_owners == number, zone_owners == number)
            self.parts.append(_part(own_area, {site: moving[site] for site in held}))
        self._site_index = sites.index.astype(object)
        self._cell_index = area.cells.index.astype(object)
        areas = [part.area for part in self.parts]
        self._needs_site = _needs(
            self._site_index, [one.neighbourhoods.sites.index for one in areas]
        )
        self._needs_cell = _needs(self._cell_index, [one.cells.index for one in areas])
        # The last batch's cell categories with their needs, since batches mostly share them.
        self._last_cells: tuple[pd.Index | None, Bools] = None, self._needs_cell

    def route(self, feed: str, rows: pd.DataFrame) -> Iterator[tuple[int, pd.DataFrame]]:
        """Each partition's number and share of the readings. Those in a halo go to several."""
        # `codes` gives each row's place, and `needs` is shaped (partition, place).
        if feed == "weather":
            codes, points = _weather_points(rows)
            needs = np.array(
                [_used_points(self._sites[needed[:-1]], points) for needed in self._needs_site]
            )
        elif feed == "population":
            codes = rows["cell"].cat.codes.to_numpy()
            needs = self._needs_of_cells(rows["cell"].cat.categories)
        else:
            codes, sites = pd.factorize(rows["site"])
            needs = self._needs_of_sites(sites)
        for partition, needed in enumerate(needs):
            chosen = np.flatnonzero(needed[codes])
            if len(chosen):
                yield partition, rows.take(chosen)

    def _needs_of_cells(self, cells: pd.Index) -> Bools:
        if cells is not self._last_cells[0]:
            columns = self._cell_index.get_indexer(cells.astype(object))
            self._last_cells = cells, self._needs_cell.take(columns, axis=1)
        return self._last_cells[1]

    def _needs_of_sites(self, sites: pd.Index) -> Bools:
        columns = self._site_index.get_indexer(sites.astype(object))
        needs = self._needs_site[:, columns]
        for code in np.flatnonzero(columns < 0).tolist():
            # A new site goes to the partition that will own it once the keeper lists it.
            needs[self._tiling.owner_by_id(sites[code]), code] = True
        return needs


def weather_near(groups: Iterable[pd.DataFrame], rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """For each table of sites, the weather rows that they may use. All have `lat` and `lon`."""
    codes, points = _weather_points(rows)
    return (rows[_used_points(sites, points)[codes]] for sites in groups)


def _needs(ids: pd.Index, ids_by_partition: list[pd.Index]) -> Bools:
    """Shaped (partition, id + 1). The last column is all false, for unknown ids at index -1."""
    needs = np.zeros((len(ids_by_partition), len(ids) + 1), bool)
    for partition, needed in enumerate(ids_by_partition):
        needs[partition, ids.get_indexer(needed.astype(object))] = True
    return needs


def _weather_points(weather: pd.DataFrame) -> tuple[Ints, pd.DataFrame]:
    """Each row's index into the distinct positions, and those positions."""
    # As complex numbers, so that `unique` works on one dimension.
    positions = weather["lat"].to_numpy() + 1j * weather["lon"].to_numpy()
    points, codes = np.unique(positions, return_inverse=True)
    return codes, pd.DataFrame({"lat": points.real, "lon": points.imag})


def _used_points(sites: pd.DataFrame, points: pd.DataFrame) -> Bools:
    """Which weather points are among the nearest of any site.

    This is safe on one batch: a point that is among a site's nearest of all points is also among
    its nearest of any subset.
    """
    used = np.zeros(len(points) + 1, bool)  # the last is for index -1, which means no point
    used[nearest(sites, points, POINTS_PER_SITE, RADIUS_KM)[0]] = True
    # A site without a position uses the weather only if there is just one point. Two points are
    # enough to show its engine whether that is so.
    used[:2] |= sites["lat"].isna().any()
    return used[:-1]


def _part(area: Area, moving: Assignment) -> Part:
    sites = area.neighbourhoods.sites
    arrays = (
        area.own_sites,
        area.cells_of_zone,
        area.zone_weights,
        area.neighbourhoods.cells_of_site,
    )
    return Part(
        area,
        digest=_digest(sites, area.cells, area.zones, *map(pd.DataFrame, arrays)),
        coverage_digest=_digest(sites[["lat", "lon"]].dropna(), area.cells[[]], area.zones[[]]),
        moving=moving,
    )


def _digest(*tables: pd.DataFrame) -> str:
    hashes = (pd.util.hash_pandas_object(table).to_numpy().tobytes() for table in tables)
    return hashlib.sha256(b"|".join(hashes)).hexdigest()[:16]
