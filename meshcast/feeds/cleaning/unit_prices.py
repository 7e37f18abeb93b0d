"""Decides whether a table's only column of money holds unit prices or the totals of lines.

An item keeps its price for weeks. So where it is sold in two different quantities, either the
amount stays the same, or the amount divided by the quantity does.
"""

import numpy as np
import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.feeds.cleaning.parsed import Parsed
from meshcast.feeds.layouts import field_names
from meshcast.feeds.layouts.headers import first_named, header_key, unit_of
from meshcast.feeds.layouts.languages import translations
from meshcast.feeds.values.units import is_unit

_SAME_PRICE = 0.005  # a relative difference that rounding can explain
_MIN_PAIRS_AGAINST_HEADER = 3  # fewer may be a coincidence, such as two for the price of one
_MOSTLY = 0.5  # a discount may put a few amounts below their price
_PLAIN_SALES = f"sales|{field_names.SALES}|{field_names.TOTALS}|{field_names.RECEIPT_TOTALS}"
_ANY_PRICE = f"{field_names.USUALLY_UNIT_PRICES}|{translations('price')}"


def holds_unit_prices(parsed: Parsed, field: str) -> bool:
    """Whether `field`, "sales" or "price", is the price of one unit. Asks if nothing shows it."""
    if parsed.amount:
        return parsed.amount == "unit"
    is_price = field == "price"
    rows = parsed.rows
    has_both = {"sales", "price"} <= set(parsed.headers)
    if parsed.layout.signature or has_both or not _has_multiples(rows["quantity"]):
        return is_price

    header = parsed.headers[field]
    shown, pairs = _evidence(rows, field, has_items=bool(rows["item"].notna().any()))
    if shown is None:
        if first_named([header], _ANY_PRICE) and not _is_clearly_a_price(rows, field, header):
            raise MeshcastError(
                f"{parsed.source.name}, column {header}: the numbers do not show whether this is "
                "the price of one unit or the total of its line. Say which with --amount unit|line."
            )
        return is_price
    if shown == is_price:
        return is_price
    if not is_price and first_named([header], _PLAIN_SALES):
        if pairs >= _MIN_PAIRS_AGAINST_HEADER:
            parsed.remark(
                f"{header} was read as each line's total, but does not grow with the quantity. "
                "If it is the price of one unit, import again with --amount unit."
            )
        return False
    if first_named([header], field_names.UNIT_PRICES) and pairs < _MIN_PAIRS_AGAINST_HEADER:
        return is_price
    if shown:
        parsed.remark(f"{header} does not grow with the quantity, so it is the price of one unit.")
    else:
        parsed.remark(f"{header} grows with the quantity, so it is the total of its line.")
    return shown


def reconcile_price_with_sales(parsed: Parsed, receipts: pd.Series) -> None:
    """In an unknown till's table that has both, make `price` the price of one unit.

    Asks if `sales` looks like a count, as a column headed "Amount" may be.
    """
    rows = parsed.rows
    if parsed.layout.signature or not {"sales", "price"} <= set(parsed.headers):
        return
    sales, prices = rows["sales"], rows["price"]
    if "quantity" not in parsed.headers:
        header = parsed.headers["sales"]
        is_count = ((sales % 1 == 0) & sales.between(1, prices, "left")).mean() > _MOSTLY
        if is_count and not parsed.amount and not first_named([header], _PLAIN_SALES):
            raise MeshcastError(
                f"{parsed.source.name}, column {header}: these whole numbers are below the prices. "
                f'If they are counts, give --column "quantity={header}"; if money, --amount line.'
            )
        return
    orders = receipts if "receipt" in parsed.headers else rows["time"]

    def lines_explained(amounts: pd.Series) -> int:
        order_sums = amounts.groupby(orders).transform("sum")
        return int((same_price(sales, amounts) | same_price(sales, order_sums)).sum())

    if lines_explained(prices) > lines_explained(prices * rows["quantity"]):
        rows["price"] = (prices / rows["quantity"].replace(0, np.nan)).abs()


def same_price(first: pd.Series, second: pd.Series) -> pd.Series:
    """Whether two amounts are equal but for rounding."""
    return (first - second).abs() <= _SAME_PRICE * first.abs()


def _has_multiples(quantities: pd.Series) -> bool:
    """Whether the two meanings give different sales."""
    return not quantities.dropna().abs().isin([0, 1]).all()


def _evidence(rows: pd.DataFrame, field: str, *, has_items: bool) -> tuple[bool | None, int]:
    """Whether the numbers show unit prices, or None if they show neither; and in how many cases."""
    lines = pd.DataFrame({"amount": rows[field].abs(), "units": rows["quantity"].abs()})
    lines = lines[(lines > 0).all(axis=1)]
    if has_items:
        # Compare each line with the previous one of its item.
        earlier = lines.groupby([rows["site"], rows["item"]]).shift()
        differs = earlier["units"].notna() & (earlier["units"] != lines["units"])
        lines, earlier = lines[differs], earlier[differs]
        as_unit = same_price(lines["amount"], earlier["amount"])
        as_line = same_price(lines["amount"] / lines["units"], earlier["amount"] / earlier["units"])
    else:
        # Compare each line of several units with the prices of all single ones.
        prices = lines.loc[lines["units"] == 1, "amount"].round(2)
        lines = lines[lines["units"] != 1]
        as_unit = lines["amount"].round(2).isin(prices)
        as_line = (lines["amount"] / lines["units"]).round(2).isin(prices)
    for is_unit_price, fits, rival in ((True, as_unit, as_line), (False, as_line, as_unit)):
        only_fits = int((fits & ~rival).sum())
        if 2 * fits.sum() >= len(lines) and only_fits > 2 * (rival & ~fits).sum():
            return is_unit_price, only_fits
    return None, 0


def _is_clearly_a_price(rows: pd.DataFrame, field: str, header: str) -> bool:
    """By a header that has no remark such as "(gross)", or by an amount that no price makes."""
    if field != "price":
        return False
    usual_keys = map(header_key, field_names.USUALLY_UNIT_PRICES.split("|"))
    if header_key(header) in usual_keys or is_unit(unit_of(header)):
        return True
    whole = rows[(rows["quantity"] % 1 == 0) & (rows["quantity"] != 0)].dropna(subset="price")
    cents_each = 100 * whole["price"] / whole["quantity"]
    return not np.allclose(cents_each, cents_each.round(), rtol=0, atol=1e-6)
