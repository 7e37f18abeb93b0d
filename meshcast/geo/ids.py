"""Matches the ids of very many cells, in Arrow.

`Index.get_indexer` would keep a Python string and a hash table entry for each id, for as long as
the index lives. That is about 100 bytes a cell.
"""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from meshcast.arrays import Ints


def arrow_ids(ids: pd.Index | pd.Series) -> pa.ChunkedArray:
    """The ids as text. A column that Arrow already holds is not copied."""
    text = pa.array(ids.astype("str").array, pa.large_string())
    return text if isinstance(text, pa.ChunkedArray) else pa.chunked_array([text])


def positions_among(known: pa.ChunkedArray, wanted: pa.ChunkedArray) -> Ints:
    """The position in `known` of each wanted id, or -1.

    >>> positions_among(arrow_ids(pd.Index(["a", "b"])), arrow_ids(pd.Index(["b", "c"]))).tolist()
    [1, -1]
    """
    return np.asarray(pc.index_in(wanted, value_set=known).fill_null(-1), np.intp)
