"""Writes cells or zones, with their crowd figures, as GeoJSON."""

import geopandas as gpd
import msgspec
import numpy as np
import pandas as pd
import shapely

MEDIA_TYPE = "application/geo+json"
SUFFIXES = (".geojson", ".json")
_COORDINATE_DECIMALS = 6  # about 10 cm


def feature_collection(
    shapes: gpd.GeoSeries, key: str, properties: pd.DataFrame, time: pd.Timestamp | None
) -> bytes:
    """A FeatureCollection with one feature for each shape.

    `shapes` and the numeric `properties` are both indexed by id. Each feature also gets its id as
    the property `key`, and `time`. A missing number becomes null.
    """
    rounded = shapely.transform(
        shapely.orient_polygons(shapes.to_numpy()), lambda xy: np.round(xy, _COORDINATE_DECIMALS)
    )
    table = properties.reindex(shapes.index).astype(float).round(2)
    table = table.assign(**{key: shapes.index, "time": time.isoformat() if time else None})
    features = [
        {"type": "Feature", "properties": values, "geometry": msgspec.Raw(outline)}
        for values, outline in zip(
            table.to_dict("records"), shapely.to_geojson(rounded), strict=True
        )
    ]
    return msgspec.json.encode({"type": "FeatureCollection", "features": features})
