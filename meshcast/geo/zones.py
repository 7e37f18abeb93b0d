"""Operators' polygons, weighted onto cells by area."""

import geopandas as gpd
import numpy as np
import pandas as pd

from meshcast.geo.cell_shapes import CellShapes

EQUAL_AREA = "EPSG:6933"
_SLIVER = 1e-4  # an overlap this small is a shared edge, rounded


def zone_weights(zones: gpd.GeoDataFrame, shapes: CellShapes) -> pd.DataFrame:
    """`zone, cell, weight`: the share of each cell's ground, and so of its people, in a zone."""
    parts = [pd.DataFrame({"zone": [], "cell": [], "weight": []})]
    for name, polygon in zones.geometry.to_crs(EQUAL_AREA).items():
        pieces = zones.geometry.loc[[name]].explode().bounds.to_numpy()
        ids = pd.Index(np.unique(np.concatenate([shapes.within(*box) for box in pieces])))
        ground = shapes.outlines(ids.astype("str")).to_crs(EQUAL_AREA)
        share = (ground.intersection(polygon).area / ground.area).round(6)
        share = share[share > _SLIVER]
        parts.append(pd.DataFrame({"zone": name, "cell": share.index, "weight": share.to_numpy()}))
    return pd.concat(parts, ignore_index=True).astype({"zone": "str", "cell": "str"})
