"""Detects a sales column that repeats a receipt's total on every line, and spreads that total.

All series here are aligned with `Parsed.rows`. `receipts` numbers each row's receipt.
`line_amounts` is each line's own amount, before the receipt's tax and discount; NaN if unknown.
"""

import numpy as np
import pandas as pd

from meshcast.clock import HOUR
from meshcast.errors import MeshcastError
from meshcast.feeds.cleaning.parsed import Parsed
from meshcast.feeds.cleaning.receipt_ids import (
    HASH_DIVISOR,
    first_of_each_receipt,
    repeats_on_lines,
)
from meshcast.feeds.cleaning.unit_prices import same_price
from meshcast.feeds.layouts import field_names
from meshcast.feeds.layouts.headers import first_named, header_key
from meshcast.workspace.history.merging import LOST_ID, key_groups

DISCOUNT_COLUMNS = ("discount", "promotion", "takeaway_discount")
# Different items may have the same price, so this many receipts must repeat one amount on all their
# lines before that alone shows it to be a total.
_MIN_REPEATING_RECEIPTS = 5
# Where orders share a minute, some have one line. Even so, this share of the lines repeat a total.
_MIN_REPEATED_SHARE = 0.5
_ANY_TOTAL = f"{field_names.TOTALS}|{field_names.CORRECTED_TOTALS}"


def receipts_with_totals(
    parsed: Parsed, field: str, receipts: pd.Series, line_amounts: pd.Series
) -> pd.Series | None:
    """If `field`, "sales" or "price", holds receipts' totals, the receipt number of each row.

    Otherwise None. The numbers may differ from `receipts`, where the totals show that those join
    several receipts. Asks if the file leaves a real doubt.
    """
    rows = parsed.rows
    amounts = rows[field]
    header = parsed.headers[field]
    is_stated = parsed.amount == "order"
    layout_says_total = bool(first_named([header], parsed.layout.receipt_totals))
    header_says_total = layout_says_total or bool(first_named([header], _ANY_TOTAL))
    if not is_stated and not _may_be_totals(parsed, header, layout_says_total):
        return None

    id_is_lost = rows["receipt"].str.startswith(LOST_ID, na=False)
    if "receipt" not in parsed.headers:
        receipts = pd.Series(key_groups(rows, ["site", "time"]), rows.index)
        id_is_lost = pd.Series(True, rows.index)
    # A receipt has one total, so lines with another are another receipt with the same id or time.
    totals = amounts.groupby(receipts).ffill().groupby(receipts).bfill()
    by_total = pd.Series(
        key_groups(pd.DataFrame({"receipt": receipts, "total": totals}), ["receipt", "total"]),
        rows.index,
    )
    is_certain = is_stated or (layout_says_total and bool(parsed.layout.signature))
    is_mixed = by_total.nunique() > receipts.nunique()
    if not is_certain:
        if is_mixed and not _mostly_repeated(parsed, totals, receipts, by_total):
            return None
        if not layout_says_total and not _look_like_totals(
            parsed, field, by_total, line_amounts, header_says_total, is_mixed=is_mixed
        ):
            return None
    return _split_by_total(by_total, totals, line_amounts, id_is_lost)


def _may_be_totals(parsed: Parsed, header: str, layout_says_total: bool) -> bool:
    """Whether the flags and headers leave room for receipts' totals."""
    if parsed.amount or first_named([header], field_names.UNIT_PRICES):
        return False
    if parsed.layout.signature:  # the columns of a known till need no guessing
        return layout_says_total
    if "receipt" in parsed.headers:
        return True
    # Without an id, the lines of one time may be a receipt. Canonical `sales` are their own.
    if parsed.rows["item"].notna().any():
        return header_key(header) != "sales"
    is_total = bool(first_named([header], _ANY_TOTAL))
    return is_total and "quantity" in parsed.headers and not _has_whole_hours(parsed)


def _mostly_repeated(
    parsed: Parsed, totals: pd.Series, receipts: pd.Series, by_total: pd.Series
) -> bool:
    """Whether the lines that share an id or a time mostly share their amount too."""
    if "receipt" not in parsed.headers and _has_whole_hours(parsed):
        return False  # totals by item, which are often equal
    shares_receipt = receipts.duplicated(keep=False) & (totals != 0)
    return bool(by_total.duplicated(keep=False)[shares_receipt].mean() >= _MIN_REPEATED_SHARE)


def _has_whole_hours(parsed: Parsed) -> bool:
    """Whether all times are a whole number of hours apart, as those of totals are."""
    times = parsed.rows["time"]
    is_apart = (times - times.iloc[0]) % HOUR == pd.Timedelta(0)
    return bool(is_apart.all() and times.nunique() > 1) or bool(parsed.is_daily().all())


def _look_like_totals(
    parsed: Parsed,
    field: str,
    receipts: pd.Series,
    line_amounts: pd.Series,
    header_says_total: bool,
    *,
    is_mixed: bool,
) -> bool:
    """Decide from the values, given that each of `receipts` has only one amount.

    `is_mixed` says that some lines with one id or time had different amounts.
    """
    amounts = parsed.rows[field]
    by_receipt = amounts.groupby(receipts)
    has_several = by_receipt.transform("size") > 1
    comparable = has_several & line_amounts.notna() & amounts.notna()
    if comparable.any():
        receipt_sums = line_amounts.groupby(receipts).transform("sum")
        if "receipt" not in parsed.headers:  # two equal orders may share a minute
            receipt_sums /= (receipt_sums / amounts).round().clip(lower=1)
        error_as_totals = (amounts - receipt_sums)[comparable].abs().sum()
        error_as_lines = (amounts - line_amounts)[comparable].abs().sum()
        return bool(error_as_totals < error_as_lines)

    # There are no prices to compare with, so look at the receipts that repeat their amount.
    has_items = bool(parsed.rows["item"].notna().any())
    if has_items:  # the same item twice has the same amount anyway
        has_several = parsed.rows["item"].groupby(receipts).transform("nunique") > 1
    repeats = has_several & (by_receipt.transform("count") > 1) & (amounts != 0)
    repeating = receipts[repeats].nunique()
    if not repeating:
        return False
    has_ids = "receipt" in parsed.headers
    if has_ids and has_items and header_says_total and receipts.nunique() == 1:
        return True
    if amounts.nunique() == 1 and receipts.nunique() > 1:
        return False  # everything has one price
    if not has_ids and not header_says_total and _has_whole_hours(parsed):
        return False
    steady, changing = _price_comparisons(parsed, field, receipts, repeats) if has_items else (0, 0)
    if steady > changing or (is_mixed and steady == changing):
        return False
    is_likely = header_says_total or repeating > 1
    if changing > 2 * steady and is_likely:
        return True
    if not steady and not is_mixed:
        if repeating >= _MIN_REPEATING_RECEIPTS or (header_says_total and has_ids and has_items):
            return True
        if not header_says_total and not (has_items and (is_likely or changing)):
            return False
    raise MeshcastError(
        f"{parsed.source.name} {parsed.source.locate(repeats.index[repeats][0])}, column "
        f"{parsed.headers[field]}: several lines of one order have the same amount, and the "
        "numbers do not show whether it is the order's total. "
        "Say what it is with --amount order|line|unit."
    )


def _price_comparisons(
    parsed: Parsed, field: str, receipts: pd.Series, repeats: pd.Series
) -> tuple[int, int]:
    """How often an item of a receipt that `repeats` has the same amount elsewhere, and another.

    An item's own amount stays the same from order to order, and an order's total does not.
    """
    rows = parsed.rows
    lines = pd.DataFrame(
        {
            "item": rows["item"],
            "amount": rows[field].abs(),
            "each": (rows[field] / rows["quantity"]).abs(),
            "repeats": repeats.astype(float),
        }
    )
    # The same order again has the same amount either way, so it shows nothing.
    item_hashes = pd.util.hash_pandas_object(rows["item"], index=False) // HASH_DIVISOR
    lines["order"] = item_hashes.groupby(receipts).transform("sum")
    lines = lines.dropna(subset=["item", "amount"]).drop_duplicates(["order", "item", "amount"])
    earlier = lines.groupby("item")[["amount", "each", "repeats"]].shift()
    counts = lines["repeats"] + earlier["repeats"] > 0
    is_steady = same_price(lines["amount"], earlier["amount"])
    is_steady |= same_price(lines["each"], earlier["each"])
    return int((counts & is_steady).sum()), int((counts & ~is_steady).sum())


def _split_by_total(
    receipts: pd.Series, sales: pd.Series, line_amounts: pd.Series, id_is_lost: pd.Series
) -> pd.Series:
    """Separate receipts that have no usable id, and share a time and a total.

    Lines that add up to about n times their total are n receipts, which are cut apart in the order
    of the lines.
    """
    keys = pd.DataFrame({"receipt": receipts})
    by_total = line_amounts.groupby(receipts)
    group_sums = by_total.transform("sum")
    receipt_count = (group_sums / sales).round().clip(lower=1)
    # How far through its group's amount the middle of each line is: from 0 to just under 1.
    progress = ((by_total.cumsum() - line_amounts / 2) / group_sums).clip(0, 0.999)
    part = (progress * receipt_count) // 1
    keys["part"] = part.where(id_is_lost & np.isfinite(receipt_count), 0).fillna(0)
    return pd.Series(key_groups(keys, list(keys.columns)), receipts.index)


def spread_totals(
    parsed: Parsed, header: str, receipts: pd.Series, line_amounts: pd.Series, is_refund: pd.Series
) -> None:
    """Replace the totals in `sales`, read from `header`, with each line's share of them."""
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
    parsed.remark(f"{header} is a receipt's total. It counts once, {where}.")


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
