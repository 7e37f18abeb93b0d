"""Adds positions to weather that names only a station, or no place at all."""

import re
from dataclasses import replace

import numpy as np

from meshcast.errors import MeshcastError, listing
from meshcast.feeds.source import ReadOptions, Source
from meshcast.feeds.values.texts import distinct_texts

# JMA's stations in the prefectural capitals and a few other cities. Each entry is "NAME LAT LON",
# and the largest have their AMeDAS number after the name. Positions are accurate to a few km, which
# is enough because a site uses weather from up to 50 km away.
_JMA_STATIONS = """
札幌/14163 43.06 141.33  函館 41.82 140.75  旭川 43.76 142.37
青森 40.82 140.77  盛岡 39.70 141.17  仙台/34392 38.26 140.90
秋田 39.72 140.10  山形 38.26 140.35  福島 37.76 140.47
水戸 36.38 140.47  宇都宮 36.55 139.87  前橋 36.41 139.06
熊谷 36.15 139.38  さいたま/43241 35.88 139.59  千葉/45212 35.60 140.10
東京/44132 35.69 139.75  横浜/46106 35.44 139.65  新潟/54232 37.89 139.02
富山 36.71 137.20  金沢/56227 36.59 136.63  福井 36.06 136.22
甲府 35.67 138.55  長野 36.66 138.19  岐阜 35.40 136.76
静岡/50331 34.98 138.40  浜松 34.75 137.71  名古屋/51106 35.17 136.97
津 34.73 136.52  彦根 35.28 136.24  大津 34.99 135.91
京都/61286 35.01 135.73  大阪/62078 34.68 135.52  神戸/63518 34.70 135.21
奈良 34.67 135.84  和歌山 34.23 135.16  鳥取 35.49 134.24
松江 35.46 133.07  岡山/66408 34.69 133.93  広島/67437 34.40 132.46
山口 34.16 131.46  下関 33.95 130.93  徳島 34.07 134.57
高松/72086 34.32 134.05  松山 33.84 132.78  高知 33.57 133.55
福岡/82182 33.58 130.38  佐賀 33.27 130.31  長崎 32.73 129.87
熊本/86141 32.81 130.71  大分 33.24 131.62  宮崎 31.94 131.41
鹿児島/88317 31.56 130.55  那覇/91197 26.21 127.69
"""
_BUILT_IN_POSITIONS = {
    name: (float(lat), float(lon))
    for names, lat, lon in re.findall(r"(\S+) (\S+) (\S+)", _JMA_STATIONS)
    for name in names.split("/")
}


def with_positions(source: Source, headers: dict[str, str], options: ReadOptions) -> Source:
    """Add the columns `lat` and `lon` to the source, and add them to `headers` in place.

    The position is that of --site, or else the station's. Rows of unknown stations are dropped,
    unless all stations are unknown, which is an error.
    """
    if "station" in headers:
        codes, texts = distinct_texts(source.table[headers["station"]])
        stations = texts.tolist()
    else:
        codes = np.zeros(len(source.table), int)
        stations = [""]
    if options.site is None:
        position_of = _BUILT_IN_POSITIONS | dict(options.hints.stations)
        origin = f"station {listing(stations)}"
    elif len(stations) > 1:
        raise MeshcastError(f"{source.name} has several stations, and --site can place only one.")
    elif position := options.hints.site_positions.get(options.site):
        position_of = dict.fromkeys(stations, position)
        origin = f"--site {options.site}"
    else:
        raise MeshcastError(
            f"--site {options.site} has no position. Give it one with `meshcast import sites`."
        )
    unknown = [station for station in stations if station not in position_of]
    if unknown and len(unknown) == len(stations):
        raise MeshcastError(
            f"{source.name} does not say where station {listing(unknown)} is. Give --site ID to "
            f'put it at that site, or add "{unknown[0]}" = [LAT, LON] under [imports.stations] in '
            "meshcast.toml."
        )
    positions = np.array([position_of.get(station, (np.nan, np.nan)) for station in stations])
    lat, lon = positions.reshape(-1, 2)[codes].T
    headers |= {"lat": "lat", "lon": "lon"}
    source.report.columns |= {"lat": origin, "lon": origin}
    reason = f"rows of stations with no position under [imports.stations]: {listing(unknown)}"
    located = replace(source, table=source.table.assign(lat=lat, lon=lon))
    return located.without(np.isnan(lat), reason)
