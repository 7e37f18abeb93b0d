"""The forms in which POS can be stored.

The same sales may be imported several times over: as a total, split by payment method or by item,
and as receipts. They must be counted once, so totals first add up each form by itself and then
choose between the forms.
"""

from enum import IntEnum

import numpy as np
import pandas as pd

from meshcast.arrays import Ints


class PosForm(IntEnum):
    """From the coarsest to the finest."""

    TOTAL = 0
    BY_PAYMENT = 1
    BY_ITEM = 2
    BY_ITEM_AND_PAYMENT = 3
    RECEIPTS = 4
    SUM_OF_HOURS = 5  # a day added up from its hours, as opposed to one stored as a day


def forms_of(rows: pd.DataFrame, *, ignore_items: bool = False) -> Ints:
    """The `PosForm` of each POS row. Totals that are kept per item pass `ignore_items`."""
    forms = np.where(rows["payment"].notna(), PosForm.BY_PAYMENT, PosForm.TOTAL)
    if not ignore_items:
        forms += np.where(rows["item"].notna(), PosForm.BY_ITEM, 0)
    return np.where(rows["grain"] == "receipt", PosForm.RECEIPTS, forms)
