"""Reads operators' polygons from GeoJSON, GeoPackage and Shapefile."""

import unicodedata
import warnings
from collections.abc import Mapping
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError
from shapely.errors import ShapelyError

from meshcast.errors import MeshcastError, listing
from meshcast.feeds.source import header_key
from meshcast.geo.cell_shapes import WGS84
from meshcast.geo.zones import EQUAL_AREA

LARGEST_ZONE_KM2 = 2500
_DRIVERS = {".geojson": "GeoJSON:", ".json": "GeoJSON:", ".gpkg": "", ".shp": "", ".zip": ""}
_HEADERS = {
    "name": ("name", "zone", "title", "名称", "名前", "ゾーン", "ゾーン名", "エリア", "エリア名"),
    "capacity": ("capacity", "定員", "収容人数", "収容数"),
}


def read_zone_file(path: Path, columns: Mapping[str, str]) -> gpd.GeoDataFrame:
    """Indexed by name, with `capacity`. Features that share a name are parts of one zone."""
    if unknown := [name for name in columns if name not in _HEADERS]:
        raise MeshcastError(f"zones has no field {unknown[0]}; it has name, capacity.")
    features = _polygons(path, _features(path))
    names = _column(path, features, "name", columns)
    if names is None:
        found = listing(features.columns.drop("geometry")) or "none"
        raise MeshcastError(
            f"{path.name} has no property name; it has {found}. Name it with --column name=HEADER."
        )
    names = names.convert_dtypes().astype("str").fillna("").str.strip()
    _refuse(path, names == "", "has no name")
    capacities = _capacities(path, _column(path, features, "capacity", columns), names)
    zones = gpd.GeoDataFrame({"name": names, "capacity": capacities}, geometry=features.geometry)
    zones = zones.dissolve("name")
    if (huge := zones.to_crs(EQUAL_AREA).area > LARGEST_ZONE_KM2 * 1e6).any():
        raise MeshcastError(f"{path.name}: {huge.idxmax()} covers over {LARGEST_ZONE_KM2:,} km².")
    return zones


def _features(path: Path) -> gpd.GeoDataFrame:
    driver = _DRIVERS.get(path.suffix.lower())
    if driver is None:
        raise MeshcastError(
            f"{path.name}: zones come as .geojson, .gpkg, .shp or a zipped Shapefile."
        )
    path.stat()  # an absent file is reported as such, not as an unreadable one
    source = f"{driver}{path.resolve()}"
    try:
        with warnings.catch_warnings(action="ignore"):
            layers = [_layer(source, name) for name, kind in pyogrio.list_layers(source) if kind]
    except (DataSourceError, DataLayerError, ShapelyError, ValueError) as error:
        cause = str(error).replace(source, path.name).replace(str(path.resolve()), path.name)
        raise MeshcastError(f"{path.name} cannot be read as polygons: {cause}") from None
    if not any(len(layer) for layer in layers):
        raise MeshcastError(f"{path.name} has no polygons.")
    return pd.concat(layers, ignore_index=True)


def _layer(source: str, name: str) -> gpd.GeoDataFrame:
    # A Shapefile without a .cpg does not say how its text is encoded; Japanese ones are cp932.
    info = pyogrio.read_info(source, layer=name)
    unsaid = info["driver"] == "ESRI Shapefile" and info["encoding"] != "UTF-8"
    for encoding in ("utf-8", "cp932", "cp1252") if unsaid else (None,):
        try:
            layer = gpd.read_file(source, layer=name, encoding=encoding, force_2d=True)
            if encoding is None or not layer.astype(str).stack().str.contains("\ufffd").any():
                break
        except UnicodeDecodeError:
            continue
    else:
        raise ValueError("its text is not UTF-8, cp932 or cp1252.")
    return layer.set_crs(WGS84) if layer.crs is None else layer.to_crs(WGS84)


def _polygons(path: Path, features: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    shapes = features.geometry
    _refuse(path, ~shapes.geom_type.isin(["Polygon", "MultiPolygon"]), "is not a polygon")
    outside = ~(shapes.bounds.abs() <= [180, 90, 180, 90]).all(axis=1)
    _refuse(path, outside, "is not in degrees, longitude first, and names no other system")
    # An outline drawn by hand often crosses itself.
    shapes = shapes.make_valid(method="structure", keep_collapsed=False)
    _refuse(path, shapes.is_empty, "has no area")
    return features.set_geometry(shapes)


def _column(
    path: Path, features: gpd.GeoDataFrame, field: str, columns: Mapping[str, str]
) -> pd.Series | None:
    present = {header_key(header): header for header in features.columns}
    wanted = [
        header_key(name) for name in ([columns[field]] if field in columns else _HEADERS[field])
    ]
    found = next((present[key] for key in wanted if key in present), None)
    if found is None and field in columns:
        raise MeshcastError(f"{path.name} has no property {columns[field]}.")
    return None if found is None else features[found]


def _capacities(path: Path, values: pd.Series | None, names: pd.Series) -> pd.Series:
    if values is None:
        return pd.Series(np.nan, names.index)
    texts = values.astype("str").fillna("").map(lambda text: unicodedata.normalize("NFKC", text))
    texts = texts.str.strip(" 人").str.replace(r"(?<=\d)[, ](?=\d{3}\b)", "", regex=True)
    numbers = pd.to_numeric(texts, errors="coerce")
    whole = (numbers > 0) & (numbers % 1 == 0) & ~texts.str.fullmatch(r"\d{1,3}\.\d{3}")
    _refuse(path, (texts != "") & ~whole, "has a capacity that is not a number of people")
    differing = numbers.groupby(names).transform("nunique") > 1
    _refuse(path, differing, "shares its name with a feature of another capacity")
    return numbers.astype(float)


def _refuse(path: Path, wrong: pd.Series, cause: str) -> None:
    if wrong.any():
        raise MeshcastError(f"{path.name} feature {int(wrong.argmax()) + 1} {cause}.")
