"""Works out which share of each cell lies in each zone."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from meshcast.geo.cell_shapes import CellShapes

if TYPE_CHECKING:
    import geopandas as gpd

EQUAL_AREA = "EPSG:6933"  # a worldwide projection in metres that preserves areas
_MIN_SHARE = 1e-4  # a smaller overlap is rounding error along a shared edge


def zone_weights(zones: gpd.GeoDataFrame, shapes: CellShapes) -> pd.DataFrame:
    """A row of `zone, cell, weight` for each overlap.

    The weight is the share of the cell's area in the zone, which is taken as its share of people.
    """
    parts = [pd.DataFrame({"zone": [], "cell": [], "weight": []})]
    for name, polygon in zones.geometry.to_crs(EQUAL_AREA).items():
        boxes = zones.geometry.loc[[name]].explode().bounds.to_numpy()
        ids = pd.Index(np.unique(np.concatenate([shapes.overlapping(*box) for box in boxes])))
        outlines = shapes.outlines(ids.astype("str")).to_crs(EQUAL_AREA)
        share = (outlines.intersection(polygon).area / outlines.area).round(6)
        share = share[share > _MIN_SHARE]
        parts.append(pd.DataFrame({"zone": name, "cell": share.index, "weight": share.to_numpy()}))
    return pd.concat(parts, ignore_index=True).astype({"zone": "str", "cell": "str"})
