"""Normalises the amounts in a POS file: voids, refunds, and values repeated on a receipt's lines.

Each step changes `Parsed.rows` in place. The series that the steps pass on are aligned with it.
"""

import numpy as np
import pandas as pd

from meshcast.feeds.cleaning.parsed import Parsed
from meshcast.feeds.cleaning.receipt_ids import (
    HASH_DIVISOR,
    first_of_each_receipt,
    number_receipts,
    opening_days,
    repeats_on_lines,
    replace_lost_ids,
)
from meshcast.feeds.cleaning.receipt_totals import (
    DISCOUNT_COLUMNS,
    receipts_with_totals,
    spread_totals,
)
from meshcast.feeds.cleaning.row_flags import flagged_rows
from meshcast.feeds.cleaning.unit_prices import holds_unit_prices, reconcile_price_with_sales
from meshcast.workspace.history.merging import LOST_ID
from meshcast.workspace.schema import POS

# The end of a payment method such as "Visa ending in 1234" or "Visa ****1234".
_CARD_DIGITS = r"(?i)[ (]*(?:ending(?: in)? )?(?:[*x•#]+[ -]*)*\d{4}[\d *x•)-]*$"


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
    _take_off_other_amounts(parsed)
    parsed.rows["quantity"] = _negative_where(is_refund, parsed.rows["quantity"])

    receipts = number_receipts(parsed, opening_days(parsed, timezone))
    reconcile_price_with_sales(parsed, receipts)
    _set_line_sales(parsed, receipts, is_refund)
    _count_visitors_once(parsed, receipts, is_refund)
    _make_discounts_positive(parsed)


def _drop_voids(parsed: Parsed) -> None:
    """Drop voided rows, and list their receipts in `parsed.voids` for removal from the history."""
    rows = parsed.rows
    is_void = parsed.align(flagged_rows(parsed.source, parsed.layout.voids))
    if not is_void.any():
        return
    if parsed.layout.voids_whole_receipt:
        is_void |= rows["receipt"].isin(rows.loc[is_void, "receipt"].dropna())
    amounts = rows["sales"].fillna(rows["quantity"])[is_void]
    are_reversals = (amounts < 0).any() and not (amounts > 0).any()
    if are_reversals and not parsed.layout.signature:
        return  # negative voids of an unknown till cancel sales that are still in the file
    has_id = ~rows["receipt"].str.startswith(LOST_ID, na=True)
    ids = rows[is_void & has_id][["time", "site", "receipt", "sales_channel"]].drop_duplicates()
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
    line_hashes = pd.util.hash_pandas_object(rows, index=False) // HASH_DIVISOR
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
    if "line_amount" in parsed.extras:
        return parsed.extras["line_amount"].loc[rows.index]
    return _quantity_times_price(rows)


def _quantity_times_price(rows: pd.DataFrame) -> pd.Series:
    # A return may have a minus sign on both its quantity and its price.
    prices = rows["price"].mask(rows["quantity"] < 0, rows["price"].abs())
    return rows["quantity"] * prices


def _negative_where(mask: pd.Series, values: pd.Series) -> pd.Series:
    return values.mask(mask, -values.abs())


def _take_off_other_amounts(parsed: Parsed) -> None:
    """Take tax, tips and refunds off the sales, where a till's total includes them."""
    rows = parsed.rows
    for name in ("tax", "tip", "refunded"):
        if name in parsed.extras:
            part = parsed.extras[name].loc[rows.index].abs().fillna(0)
            rest = (rows["sales"].abs() - part).clip(lower=0).round(6)
            rows["sales"] = rest * np.sign(rows["sales"])


def _set_line_sales(parsed: Parsed, receipts: pd.Series, is_refund: pd.Series) -> None:
    """Make `sales` the amount of each line, from unit prices, lines' or receipts' totals."""
    rows = parsed.rows
    field = "sales" if "sales" in parsed.headers else "price"
    if field not in parsed.headers:
        return
    line_amounts = pd.Series(np.nan, rows.index)
    if field == "sales":
        line_amounts = _negative_where(is_refund, _line_amounts(parsed))

    totalled_receipts = receipts_with_totals(parsed, field, receipts, line_amounts)
    if totalled_receipts is not None:
        rows["sales"] = _corrected(parsed, rows[field], totalled_receipts)
        if field == "price":
            rows["price"] = np.nan
        spread_totals(parsed, parsed.headers[field], totalled_receipts, line_amounts, is_refund)
    elif holds_unit_prices(parsed, field):
        rows["price"] = rows[field]
        # Without a quantity, a line is one unit. A total of guests is not.
        is_line = {"item", "receipt"} & set(parsed.headers) or "visitors" not in parsed.headers
        is_single = is_line and "quantity" not in parsed.headers
        amounts = rows["price"] if is_single else _quantity_times_price(rows)
        rows["sales"] = _negative_where(is_refund, amounts)
        if amounts.notna().any():
            origin = "" if is_single else "quantity × "
            parsed.source.report.columns["sales"] = origin + parsed.headers[field]
    else:
        stated = _negative_where(is_refund, _corrected(parsed, rows[field], None))
        if field == "price":
            rows["price"] = (rows["price"] / rows["quantity"].replace(0, np.nan)).abs()
            parsed.source.report.columns["sales"] = parsed.headers["price"]
        # A blank amount may be included in a total on another line. So it is filled in only if its
        # receipt has an id and no amount at all.
        keep_stated = stated.notna().groupby(receipts).transform("any") | rows["receipt"].isna()
        rows["sales"] = stated.where(keep_stated, line_amounts)


def _corrected(parsed: Parsed, amounts: pd.Series, receipts: pd.Series | None) -> pd.Series:
    """The amounts, replaced by any corrected ones. Give `receipts` if they are receipts' totals."""
    if "corrected" not in parsed.extras:
        return amounts
    corrected = parsed.extras["corrected"].loc[amounts.index]
    if receipts is not None:
        corrected = corrected.groupby(receipts).transform("first")
    parsed.source.report.columns["sales"] = parsed.headers["corrected"]
    return corrected.fillna(amounts)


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
