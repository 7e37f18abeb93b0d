"""Cells and zones as GeoJSON, with what is known of their crowds."""

import geopandas as gpd
import msgspec
import numpy as np
import pandas as pd
import shapely

MEDIA_TYPE = "application/geo+json"
SUFFIXES = (".geojson", ".json")


def feature_collection(
    shapes: gpd.GeoSeries, key: str, properties: pd.DataFrame, time: pd.Timestamp | None
) -> bytes:
    """Both are indexed by id, which becomes the property `key`. An unknown number is null."""
    rounded = shapely.transform(
        shapely.orient_polygons(shapes.to_numpy()), lambda xy: np.round(xy, 6)
    )
    table = properties.reindex(shapes.index).astype(float).round(2)
    table = table.assign(**{key: shapes.index, "time": time and time.isoformat()})
    features = [
        {"type": "Feature", "properties": values, "geometry": msgspec.Raw(outline)}
        for values, outline in zip(
            table.to_dict("records"), shapely.to_geojson(rounded), strict=True
        )
    ]
    return msgspec.json.encode({"type": "FeatureCollection", "features": features})
