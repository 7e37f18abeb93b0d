"""Reads zones, the user's named polygons, from GeoJSON, GeoPackage and Shapefile."""

import json
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError
from shapely.errors import ShapelyError

from meshcast.errors import MeshcastError, listing
from meshcast.feeds.export import geojson
from meshcast.feeds.files import json_files
from meshcast.feeds.files.archives import InputFile
from meshcast.feeds.files.encodings import to_utf8
from meshcast.feeds.files.table import source_from_frame
from meshcast.feeds.layouts.headers import first_named
from meshcast.feeds.source import ReadOptions, Source
from meshcast.feeds.values.numbers import parse_numbers
from meshcast.feeds.values.texts import parse_texts, rows_matching
from meshcast.geo.cell_shapes import WGS84
from meshcast.geo.zones import EQUAL_AREA

LARGEST_ZONE_KM2 = 2500
_HEADERS = {
    "name": "name|zone|title|名称|名前|ゾーン|ゾーン名|エリア|エリア名",
    "capacity": "capacity|定員|収容人数|収容数",
}


def read_zone_file(
    path: Path, columns: Mapping[str, str], encoding: str | None = None
) -> gpd.GeoDataFrame:
    """The zones in WGS 84, indexed by name, with the columns `geometry` and `capacity`.

    Features that share a name are merged into one zone. `columns` maps "name" and "capacity" to
    properties of the file, as --column does.
    """
    if unknown := [name for name in columns if name not in _HEADERS]:
        raise MeshcastError(f"zones has no field {unknown[0]}; it has name, capacity.")
    features = _valid_polygons(path, _read_features(path, encoding))
    properties = source_from_frame(
        pd.DataFrame(features.drop(columns="geometry")), path.name, "feature"
    )
    header = _property_header(properties, "name", columns)
    if header is None:
        found = listing(properties.table.columns) or "none"
        raise MeshcastError(
            f"{path.name} has no property name; it has {found}. Name it with --column name=HEADER."
        )
    names = parse_texts(properties, header, is_id=False)
    _refuse_features(path, names.isna(), "has no name")
    capacities = _capacities(properties, _property_header(properties, "capacity", columns))
    differing = capacities.groupby(names).transform("nunique") > 1
    _refuse_features(path, differing, "shares its name with a feature of another capacity")
    zones = gpd.GeoDataFrame({"name": names, "capacity": capacities}, geometry=features.geometry)
    zones = zones.dissolve("name")
    too_large = zones.to_crs(EQUAL_AREA).area > LARGEST_ZONE_KM2 * 1e6  # areas are in m²
    if too_large.any():
        raise MeshcastError(
            f"{path.name}: {too_large.idxmax()} covers over {LARGEST_ZONE_KM2:,} km²."
        )
    return zones


def _read_features(path: Path, encoding: str | None) -> gpd.GeoDataFrame:
    """The features of every layer that has geometry, in WGS 84."""
    if path.suffix.lower() not in (*geojson.SUFFIXES, ".gpkg", ".shp", ".zip"):
        raise MeshcastError(
            f"{path.name}: zones come as .geojson, .gpkg, .shp or a zipped Shapefile."
        )
    path.stat()  # raises for a missing file, which GDAL would report as an unreadable one
    with _gdal_source(path, encoding) as source, warnings.catch_warnings(action="ignore"):
        try:
            names = [name for name, geometry_type in pyogrio.list_layers(source) if geometry_type]
            layers = [_read_layer(source, name, encoding) for name in names]
        except (DataSourceError, DataLayerError, ShapelyError, ValueError, LookupError) as error:
            cause = str(error).replace(source, path.name)
            raise MeshcastError(f"{path.name} cannot be read as polygons: {cause}") from None
    if not any(len(layer) for layer in layers):
        raise MeshcastError(f"{path.name} has no polygons.")
    return pd.concat(layers, ignore_index=True)


@contextmanager
def _gdal_source(path: Path, encoding: str | None) -> Iterator[str]:
    """The name under which GDAL can open the file.

    GeoJSON is parsed here and passed on as a temporary copy, because GDAL reads it only in UTF-8
    and does not give the line of a syntax error.
    """
    if path.suffix.lower() not in geojson.SUFFIXES:
        yield str(path.resolve())
        return
    content, _ = to_utf8(path.read_bytes(), path.name, encoding)
    if not json_files.is_json(content):
        raise MeshcastError(f"{path.name} is not GeoJSON.")
    objects = json_files.decode(path.name, content)
    document = (
        objects[0] if len(objects) == 1 else {"type": "FeatureCollection", "features": objects}
    )
    with InputFile(path.name, json.dumps(document).encode(), 0).on_disk() as copy:
        yield f"GeoJSON:{copy}"


def _read_layer(source: str, name: str, user_encoding: str | None) -> gpd.GeoDataFrame:
    info = pyogrio.read_info(source, layer=name)
    encodings: tuple[str | None, ...] = (None,)  # None leaves the choice to GDAL
    # A Shapefile without a .cpg file does not state its encoding. Japanese ones are in cp932.
    if info["driver"] == "ESRI Shapefile" and info["encoding"] != "UTF-8":
        encodings = (user_encoding,) if user_encoding else ("utf-8", "cp932", "cp1252")
    for encoding in encodings:
        try:
            layer = gpd.read_file(source, layer=name, encoding=encoding, force_2d=True)
            if encoding is None or not layer.astype(str).stack().str.contains("\ufffd").any():
                break
        except UnicodeDecodeError:
            continue
    else:
        raise ValueError("name the encoding of its text with --encoding.")
    return layer.set_crs(WGS84) if layer.crs is None else layer.to_crs(WGS84)


def _valid_polygons(path: Path, features: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Refuse features that are not polygons on the globe, and repair invalid outlines."""
    shapes = features.geometry
    _refuse_features(path, ~shapes.geom_type.isin(["Polygon", "MultiPolygon"]), "is not a polygon")
    outside = ~(shapes.bounds.abs() <= [180, 90, 180, 90]).all(axis=1)
    _refuse_features(path, outside, "is not in degrees, longitude first, and names no other system")
    # An outline drawn by hand often crosses itself.
    shapes = shapes.make_valid(method="structure", keep_collapsed=False)
    _refuse_features(path, shapes.is_empty, "has no area")
    return features.set_geometry(shapes)


def _property_header(properties: Source, field: str, columns: Mapping[str, str]) -> str | None:
    found = first_named(properties.table.columns, columns.get(field, _HEADERS[field]))
    if not found and columns.get(field):
        raise MeshcastError(f"{properties.name} has no property {columns[field]}.")
    return found or None


def _capacities(properties: Source, header: str | None) -> pd.Series:
    if header is None:
        return pd.Series(np.nan, properties.table.index)
    numbers = parse_numbers(properties, header, ReadOptions(), small=False)
    # 1.000 could mean one or a thousand.
    ambiguous = rows_matching(properties.table[header], r"\d{1,3}\.\d{3}")
    wrong = (numbers <= 0) | (numbers % 1 > 0) | ambiguous
    if wrong.any():
        raise properties.error_at(wrong, header, "is not a number of people")
    return pd.Series(numbers)


def _refuse_features(path: Path, wrong: pd.Series, cause: str) -> None:
    """Raise for the first feature that is `wrong`, if any."""
    if wrong.any():
        raise MeshcastError(f"{path.name} feature {int(wrong.argmax()) + 1} {cause}.")
