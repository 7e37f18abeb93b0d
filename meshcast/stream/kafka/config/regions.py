"""Which partition holds which places, and so which partitions need a reading."""

import hashlib
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Ints
from meshcast.features.panel.weather import POINTS_PER_SITE, RADIUS_KM
from meshcast.geo.area import Area
from meshcast.geo.nearest import nearest

TILES_PER_DEGREE = (12, 8)  # north and east: the 10 km mesh, carried on around the globe
LARGE_CHAIN_SITES = 2000


def default_region_km(sites: int) -> int:
    """Small regions spread a city over many workers; large ones have less rim to hold twice."""
    return 10 if sites < LARGE_CHAIN_SITES else 40


@dataclass(frozen=True)
class Part:
    area: Area
    digest: str  # changes with anything about its places
    ground: str  # changes when it needs history that it may not have


class Regions:
    def __init__(self, area: Area, partitions: int, region_km: int) -> None:
        self._partitions, self._tiles = partitions, region_km // 10
        sites = area.places.sites
        homes = [self._homes(table) for table in (sites, area.cells, area.zones)]
        self.parts = [_part(area.part(*(home == n for home in homes))) for n in range(partitions)]
        self._sites, self.sites, self.cells = sites, set(sites.index), len(area.cells)
        self._ids = {"site": sites.index.astype(object), "cell": area.cells.index.astype(object)}
        self._needs = {
            "site": self._needing("site", [part.area.places.sites.index for part in self.parts]),
            "cell": self._needing("cell", [part.area.cells.index for part in self.parts]),
        }
        self._last_cells: tuple[pd.Index | None, Bools] = None, self._needs["cell"]

    def route(self, feed: str, rows: pd.DataFrame) -> Iterator[tuple[int, pd.DataFrame]]:
        """Each partition's share of some readings. Those on a rim go to several."""
        if feed == "weather":
            codes, points = _points(rows)
            needs = np.array(
                [_nearest_to(self._sites[own[:-1]], points) for own in self._needs["site"]]
            )
        elif feed == "population":
            codes, cells = rows["cell"].cat.codes.to_numpy(), rows["cell"].cat.categories
            if cells is not self._last_cells[0]:  # batches mostly share their categories
                found = self._ids["cell"].get_indexer(cells.astype(object))
                self._last_cells = cells, self._needs["cell"].take(found, axis=1)
            needs = self._last_cells[1]
        else:
            codes, sites = pd.factorize(rows["site"])
            found = self._ids["site"].get_indexer(sites.astype(object))
            needs = self._needs["site"][:, found]
            for code in np.flatnonzero(found < 0).tolist():
                # A site that is new goes where it will be once the keeper lists it.
                needs[self._home_of(sites[code]), code] = True
        for partition, needed in enumerate(needs):
            if len(chosen := np.flatnonzero(needed[codes])):
                yield partition, rows.take(chosen)

    def _homes(self, places: pd.DataFrame) -> Ints:
        tiles = np.floor(places[["lat", "lon"]].to_numpy(float) * TILES_PER_DEGREE) // self._tiles
        placed = np.isfinite(tiles).all(axis=1)
        north, east = tiles[placed].astype(np.int64).T
        homes = np.zeros(len(places), np.int64)
        # A pattern, not a hash, so that regions side by side go to different partitions.
        homes[placed] = (north * int(np.ceil(np.sqrt(self._partitions))) + east) % self._partitions
        homes[~placed] = [self._home_of(site) for site in places.index[~placed]]
        return homes

    def _home_of(self, unplaced_site: str) -> int:
        return zlib.crc32(unplaced_site.encode()) % self._partitions

    def _needing(self, key: str, ids_by_part: list[pd.Index]) -> Bools:
        """(partition, id), with a last column for ids that none needs."""
        needs = np.zeros((self._partitions, len(self._ids[key]) + 1), bool)
        for partition, ids in enumerate(ids_by_part):
            needs[partition, self._ids[key].get_indexer(ids.astype(object))] = True
        return needs


def weather_near(sites: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    codes, points = _points(rows)
    return rows[_nearest_to(sites, points)[codes]]


def _points(weather: pd.DataFrame) -> tuple[Ints, pd.DataFrame]:
    places = weather["lat"].to_numpy() + 1j * weather["lon"].to_numpy()
    points, codes = np.unique(places, return_inverse=True)
    return codes, pd.DataFrame({"lat": points.real, "lon": points.imag})


def _nearest_to(sites: pd.DataFrame, points: pd.DataFrame) -> Bools:
    """A point that is among a site's nearest of all is also among its nearest of any few."""
    wanted = np.zeros(len(points) + 1, bool)
    wanted[nearest(sites, points, POINTS_PER_SITE, RADIUS_KM)[0]] = True
    # A site without a position uses the weather only if there is just one point.
    wanted[:2] |= sites["lat"].isna().any()
    return wanted[:-1]


def _part(area: Area) -> Part:
    sites = area.places.sites
    ground = _digest(sites[["lat", "lon"]].dropna(), area.cells[[]], area.zones[[]])
    arrays = area.own_sites, area.cells_of_zone, area.zone_weights, area.places.cells_of_site
    return Part(area, _digest(sites, area.cells, area.zones, *map(pd.DataFrame, arrays)), ground)


def _digest(*tables: pd.DataFrame) -> str:
    hashes = (pd.util.hash_pandas_object(table).to_numpy().tobytes() for table in tables)
    return hashlib.sha256(b"|".join(hashes)).hexdigest()[:16]
