"""Detects a sales column that repeats a receipt's total on every line, and spreads that total.

All series here are aligned with `Parsed.rows`. `receipts` numbers each row's receipt.
`line_amounts` is each line's own amount, before the receipt's tax and discount; NaN if unknown.
"""

import numpy as np
import pandas as pd

from meshcast.feeds.cleaning.parsed import Parsed
from meshcast.feeds.cleaning.receipt_ids import (
    first_of_each_receipt,
    number_receipts,
    repeats_on_lines,
)
from meshcast.feeds.layouts import field_names
from meshcast.feeds.layouts.headers import first_named
from meshcast.workspace.history.merging import LOST_ID, key_groups

DISCOUNT_COLUMNS = ("discount", "promotion", "takeaway_discount")
# Different items may have the same price, so this many receipts must repeat one amount on all their
# lines before that alone shows it to be a total.
_MIN_REPEATING_RECEIPTS = 5


def receipts_with_totals(
    parsed: Parsed, receipts: pd.Series, line_amounts: pd.Series
) -> pd.Series | None:
    """If `sales` holds receipts' totals, the receipt number of each row. Otherwise None.

    The numbers may differ from `receipts`, where the totals show that those join several receipts.
    """
    rows = parsed.rows
    sales = rows["sales"]
    sales_header = [parsed.headers["sales"]]
    layout_says_total = bool(first_named(sales_header, parsed.layout.receipt_totals))
    header_says_total = layout_says_total or bool(first_named(sales_header, field_names.TOTALS))
    if parsed.layout.signature and not layout_says_total:
        return None  # the columns of a known till need no guessing

    if "receipt" not in parsed.headers:
        if not header_says_total or "item" not in parsed.headers:
            return None
        receipts = pd.Series(key_groups(rows, ["site", "time"]), rows.index)
    id_is_lost = rows["receipt"].str.startswith(LOST_ID, na=False)
    if id_is_lost.any() and (
        layout_says_total or (header_says_total and line_amounts.notna().any())
    ):
        receipts = _split_by_total(receipts, sales, line_amounts, id_is_lost)
    elif "receipt" in parsed.headers and not repeats_on_lines(sales, receipts):
        receipts = number_receipts(parsed, rows["time"])  # two tills may use one id on one day

    by_receipt = sales.groupby(receipts)
    if (by_receipt.min() < by_receipt.max()).any():
        return None  # a receipt has only one total
    if layout_says_total or _look_like_totals(parsed, receipts, line_amounts, header_says_total):
        return receipts
    return None


def _look_like_totals(
    parsed: Parsed, receipts: pd.Series, line_amounts: pd.Series, header_says_total: bool
) -> bool:
    """Decide from the values, given that no receipt has two different amounts in `sales`."""
    sales = parsed.rows["sales"]
    by_receipt = sales.groupby(receipts)
    has_several = by_receipt.transform("size") > 1
    comparable = has_several & line_amounts.notna() & sales.notna()
    if comparable.any():
        receipt_sums = line_amounts.groupby(receipts).transform("sum")
        error_as_totals = (sales - receipt_sums)[comparable].abs().sum()
        error_as_lines = (sales - line_amounts)[comparable].abs().sum()
        return bool(error_as_totals < error_as_lines)

    # There are no prices to compare with, so count the receipts that repeat their amount.
    if "item" in parsed.headers:  # the same item twice has the same amount anyway
        has_several = parsed.rows["item"].groupby(receipts).transform("nunique") > 1
    repeating = receipts[has_several & (by_receipt.transform("count") > 1)].nunique()
    if header_says_total and {"receipt", "item"} <= set(parsed.headers):
        return repeating >= 1
    has_one_price = sales.nunique() <= 1
    return repeating >= _MIN_REPEATING_RECEIPTS and not has_one_price


def _split_by_total(
    receipts: pd.Series, sales: pd.Series, line_amounts: pd.Series, id_is_lost: pd.Series
) -> pd.Series:
    """Separate receipts that lost their ids and share a time.

    Lines with different totals are different receipts. Lines that add up to about n times their
    total are n receipts, which are cut apart in the order of the lines.
    """
    keys = pd.DataFrame({"receipt": receipts, "total": sales.where(id_is_lost)})
    by_total = line_amounts.groupby(key_groups(keys, ["receipt", "total"]))
    group_sums = by_total.transform("sum")
    receipt_count = (group_sums / sales).round().clip(lower=1)
    # How far through its group's amount the middle of each line is: from 0 to just under 1.
    progress = ((by_total.cumsum() - line_amounts / 2) / group_sums).clip(0, 0.999)
    part = (progress * receipt_count) // 1
    keys["part"] = part.where(id_is_lost & np.isfinite(receipt_count), 0).fillna(0)
    return pd.Series(key_groups(keys, list(keys.columns)), receipts.index)


def spread_totals(
    parsed: Parsed, receipts: pd.Series, line_amounts: pd.Series, is_refund: pd.Series
) -> None:
    """Replace the totals in `sales` with amounts for each line, which add up to them."""
    rows = parsed.rows
    totals = rows["sales"].groupby(receipts).transform("first")
    totals = totals.mask(is_refund.groupby(receipts).transform("all"), -totals.abs())
    is_first_line = ~receipts.duplicated()
    shares = _shares_of_totals(totals, receipts, line_amounts.fillna(0), is_first_line)
    rows["sales"] = shares.where(is_first_line | line_amounts.notna()).fillna(line_amounts)
    if is_first_line.all():
        return
    if not parsed.layout.signature:  # an unknown till may repeat the receipt's discounts as well
        for name in DISCOUNT_COLUMNS:
            if repeats_on_lines(rows[name], receipts):
                rows[name] = first_of_each_receipt(rows[name], receipts)
    where = "shared among its lines" if line_amounts.notna().any() else "put on its first line"
    parsed.remark(f"{parsed.headers['sales']} is a receipt's total. It counts once, {where}.")


def _shares_of_totals(
    totals: pd.Series, receipts: pd.Series, amounts: pd.Series, is_first_line: pd.Series
) -> pd.Series:
    """Each line's amount plus its proportional part of the receipt's tax and discount."""
    weights = (amounts.abs() / amounts.abs().groupby(receipts).transform("sum")).fillna(0)
    tax_and_discount = totals - amounts.groupby(receipts).transform("sum")
    shares = amounts + tax_and_discount * weights
    in_whole_units = (totals.dropna() % 1 == 0).all() and (amounts % 1 == 0).all()
    shares = shares.round(0 if in_whole_units else 2)
    # The first line takes what rounding has left over, so that the receipt's sum is exact.
    remainder = totals - shares.groupby(receipts).transform("sum")
    return (shares + remainder * is_first_line.astype(float)).round(6)
