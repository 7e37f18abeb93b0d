"""Normalises the amounts in a POS file: voids, refunds, and values repeated on a receipt's lines.

Each step changes `Parsed.rows` in place. The series that the steps pass on are aligned with it.
"""

import numpy as np
import pandas as pd

from meshcast.feeds.cleaning.parsed import Parsed
from meshcast.feeds.cleaning.receipt_ids import (
    first_of_each_receipt,
    number_receipts,
    repeats_on_lines,
    replace_lost_ids,
)
from meshcast.feeds.cleaning.receipt_totals import (
    DISCOUNT_COLUMNS,
    receipts_with_totals,
    spread_totals,
)
from meshcast.feeds.cleaning.row_flags import flagged_rows
from meshcast.workspace.history.merging import LOST_ID
from meshcast.workspace.schema import MEASURES, POS

# The end of a payment method such as "Visa ending in 1234" or "Visa ****1234".
_CARD_DIGITS = r"(?i)[ (]*(?:ending(?: in)? )?(?:[*x•#]+[ -]*)*\d{4}[\d *x•)-]*$"
_HASH_DIVISOR = 2**24  # shortens 64-bit hashes, so that their sum over a receipt cannot overflow


def normalise_amounts(parsed: Parsed, timezone: str) -> None:
    """Change the rows so that the sum of any column over any rows counts each sale once.

    Afterwards refunds are negative, and discounts positive.
    """
    if parsed.rows.empty:
        return
    replace_lost_ids(parsed)
    _drop_voids(parsed)
    _drop_receipts_exported_twice(parsed)
    _remove_card_digits(parsed)

    is_refund = _find_refunds(parsed)
    _fill_partial_refunds(parsed, is_refund)
    line_amounts = _negative_where(is_refund, _line_amounts(parsed))
    parsed.rows["quantity"] = _negative_where(is_refund, parsed.rows["quantity"])

    local_days = parsed.rows["time"].dt.tz_convert(timezone).dt.tz_localize(None).dt.floor("D")
    receipts = number_receipts(parsed, local_days)
    _set_line_sales(parsed, receipts, line_amounts, is_refund)
    _count_visitors_once(parsed, receipts, is_refund)
    _make_discounts_positive(parsed)


def _drop_voids(parsed: Parsed) -> None:
    """Drop voided rows, and list their receipts in `parsed.voids` for removal from the history."""
    rows = parsed.rows
    is_void = parsed.align(flagged_rows(parsed.source, parsed.layout.voids))
    if not is_void.any():
        return
    amounts = rows["sales"].fillna(rows["quantity"])[is_void]
    are_reversals = (amounts < 0).any() and not (amounts > 0).any()
    if are_reversals and not parsed.layout.signature:
        return  # negative voids of an unknown till cancel sales that are still in the file
    has_id = ~rows["receipt"].str.startswith(LOST_ID, na=True)
    ids = rows[is_void & has_id][["time", "site", "receipt"]].drop_duplicates()
    parsed.voids = POS.conform(ids.assign(grain="receipt"))
    parsed.drop(is_void, "voided rows")


def _drop_receipts_exported_twice(parsed: Parsed) -> None:
    """Where overlapping exports were joined into one file, keep each receipt's first copy."""
    rows = parsed.rows
    if not parsed.source.repeated_header_records or "receipt" not in parsed.headers:
        return
    receipts = number_receipts(parsed, rows["time"])
    exports = pd.Series(
        np.searchsorted(parsed.source.repeated_header_records, rows.index), rows.index
    )
    # A header inside a receipt is a page break, so the lines after it stay with those before.
    exports = exports.where(receipts != receipts.shift()).ffill()
    line_hashes = pd.util.hash_pandas_object(rows, index=False) // _HASH_DIVISOR
    receipt_hashes = line_hashes.groupby([receipts, exports]).transform("sum")
    first_export = exports.groupby([receipts, receipt_hashes]).transform("min")
    parsed.drop(exports > first_export, "lines of receipts that the file has twice")


def _remove_card_digits(parsed: Parsed) -> None:
    if "payment" in parsed.headers:
        parsed.rows["payment"] = parsed.rows["payment"].str.replace(_CARD_DIGITS, "", regex=True)


def _find_refunds(parsed: Parsed) -> pd.Series:
    """The rows whose amounts are negative, whatever sign they were written with."""
    is_refund = parsed.align(flagged_rows(parsed.source, parsed.layout.refunds))
    if not (parsed.rows["sales"] < 0).any():
        # Some tills show a return only by a negative quantity, and write the amount without a sign.
        is_refund |= (parsed.rows["quantity"] < 0) & ~parsed.is_daily()
    return is_refund


def _fill_partial_refunds(parsed: Parsed, is_refund: pd.Series) -> None:
    """Where a refund has sales of zero, take its amount from the column of partial refunds."""
    if "partial_refund" not in parsed.extras:
        return
    rows = parsed.rows
    partial = parsed.extras["partial_refund"].loc[rows.index]
    rows["sales"] = rows["sales"].mask(is_refund & (rows["sales"] == 0) & partial.notna(), partial)


def _line_amounts(parsed: Parsed) -> pd.Series:
    """Each line's own amount, worked out without the `sales` column. NaN where it is unknown."""
    rows = parsed.rows
    if not set(MEASURES) & set(parsed.headers):
        return rows["price"]
    if "line_amount" in parsed.extras:
        return parsed.extras["line_amount"].loc[rows.index]
    # A return may have a minus sign on both its quantity and its price.
    prices = rows["price"].mask(rows["quantity"] < 0, rows["price"].abs())
    return rows["quantity"] * prices


def _negative_where(mask: pd.Series, values: pd.Series) -> pd.Series:
    return values.mask(mask, -values.abs())


def _set_line_sales(
    parsed: Parsed, receipts: pd.Series, line_amounts: pd.Series, is_refund: pd.Series
) -> None:
    """Make `sales` the amount of each line. The file may have that, receipts' totals or neither."""
    rows = parsed.rows
    if "sales" not in parsed.headers:
        if line_amounts.notna().any():
            origin = "quantity × price" if "quantity" in parsed.headers else "price"
            parsed.source.report.columns["sales"] = origin
        rows["sales"] = line_amounts
        return
    totalled_receipts = receipts_with_totals(parsed, receipts, line_amounts)
    if totalled_receipts is not None:
        spread_totals(parsed, totalled_receipts, line_amounts, is_refund)
        return
    # A blank amount may be included in a total on another line. So it is filled in only if its
    # receipt has an id and no amount at all.
    stated = _negative_where(is_refund, rows["sales"])
    keep_stated = stated.notna().groupby(receipts).transform("any") | rows["receipt"].isna()
    rows["sales"] = stated.where(keep_stated, line_amounts)


def _count_visitors_once(parsed: Parsed, receipts: pd.Series, is_refund: pd.Series) -> None:
    """Count a party once for its receipt, and not again for a refund."""
    rows = parsed.rows
    if repeats_on_lines(rows["visitors"], receipts):
        rows["visitors"] = first_of_each_receipt(rows["visitors"], receipts)
        parsed.remark(
            f"{parsed.headers['visitors']} is repeated on a receipt's lines, and counts once."
        )
    rows["visitors"] = rows["visitors"].mask(is_refund & (rows["visitors"] > 0), 0)


def _make_discounts_positive(parsed: Parsed) -> None:
    """Flip a column of discounts that is mostly negative, as some tills write it."""
    rows = parsed.rows
    for name in DISCOUNT_COLUMNS:
        if name in parsed.headers and (rows[name] < 0).sum() > (rows[name] > 0).sum():
            rows[name] = 0 - rows[name]  # a plain minus would turn 0.0 into -0.0
