"""What the amounts on a till's lines mean: voids, refunds, and totals that are repeated."""

import numpy as np
import pandas as pd

from meshcast.feeds.cleaning.parsed import Parsed
from meshcast.feeds.cleaning.row_flags import marked
from meshcast.feeds.layouts import field_names
from meshcast.feeds.layouts.headers import first_named
from meshcast.feeds.values.texts import SHORTENED
from meshcast.workspace.history.merging import LOST_ID, key_groups
from meshcast.workspace.schema import POS

_REDUCTIONS = ("discount", "promotion", "takeaway_discount")
_ENOUGH_RECEIPTS = 5  # with one amount on all their different lines, to rule out chance
_CARD_DIGITS = r"(?i)[ (]*(?:ending(?: in)? )?(?:[*x•#]+[ -]*)*\d{4}[\d *x•)-]*$"
_ROUNDED_ID = r"[1-9]\d{14}0{2,}"  # Excel keeps 15 digits


def normalise_amounts(parsed: Parsed, timezone: str) -> None:
    """Afterwards the sum of any column over any rows counts each sale once."""
    if parsed.rows.empty:
        return
    _replace_lost_ids(parsed)
    _drop_voids(parsed)
    _drop_overlaps(parsed)
    if "payment" in parsed.headers:
        parsed.rows["payment"] = parsed.rows["payment"].str.replace(_CARD_DIGITS, "", regex=True)
    rows, layout = parsed.rows, parsed.layout
    refund = parsed.kept(marked(parsed.source, layout.refunds))
    returned = rows["quantity"] < 0  # some tills then write the price or the amount without a sign
    product = rows["quantity"] * rows["price"].mask(returned, rows["price"].abs())
    lines = parsed.extras.get("line_amount", product).loc[rows.index]
    if not (rows["sales"] < 0).any():
        refund |= returned & ~parsed.kept(parsed.times.daily if parsed.times else None)
    if "partial_refund" in parsed.extras:
        partial = parsed.extras["partial_refund"].loc[rows.index]
        rows["sales"] = rows["sales"].mask(refund & (rows["sales"] == 0) & partial.notna(), partial)
    if not {"sales", "quantity", "visitors"} & set(parsed.headers):
        lines = rows["price"]
    lines, rows["quantity"] = (
        values.mask(refund, -values.abs()) for values in (lines, rows["quantity"])
    )
    days = rows["time"].dt.tz_convert(timezone).dt.tz_localize(None).dt.floor("D")
    receipts = _receipts(parsed, days)
    if "sales" not in parsed.headers:
        if lines.notna().any():
            what = "quantity × price" if "quantity" in parsed.headers else "price"
            parsed.source.account.columns["sales"] = what
        rows["sales"] = lines
    elif (totals := _receipts_with_totals(parsed, receipts, lines)) is not None:
        _share_totals(parsed, totals, lines, refund)
    else:
        stated = rows["sales"].mask(refund, -rows["sales"].abs())
        # Without ids, a blank amount may be part of a total on the line above.
        covered = stated.notna().groupby(receipts).transform("any") | rows["receipt"].isna()
        rows["sales"] = stated.where(covered, lines)
    if _is_repeated(rows["visitors"], receipts):
        rows["visitors"] = rows["visitors"].mask(_again(rows["visitors"], receipts))
        parsed.remark(
            f"{parsed.headers['visitors']} is repeated on a receipt's lines, and counts once."
        )
    rows["visitors"] = rows["visitors"].mask(refund & (rows["visitors"] > 0), 0)
    for name in _REDUCTIONS:  # some tills write what they took off as a negative
        if name in parsed.headers and (rows[name] < 0).sum() > (rows[name] > 0).sum():
            rows[name] = 0 - rows[name]


def _replace_lost_ids(parsed: Parsed) -> None:
    """Lines with a shortened id are one receipt if they also share their time."""
    ids = parsed.rows["receipt"]
    codes, distinct = pd.factorize(ids)
    lost = np.asarray(distinct.str.fullmatch(SHORTENED))
    if len(distinct) > 1 and distinct.str.fullmatch(_ROUNDED_ID).all():
        lost[:] = True
    if not lost.any():
        return
    wanted = np.append(lost, False)[codes]
    seconds = parsed.rows["time"].astype("int64") // 1_000_000
    parsed.rows["receipt"] = ids.mask(wanted, LOST_ID + seconds.astype("str") + "/" + ids)
    parsed.remark(
        f"A spreadsheet has shortened the ids in {parsed.headers['receipt']}, as in "
        f"{distinct[lost][0]}. Receipts were told apart by their time; the amounts are whole."
    )


def _drop_voids(parsed: Parsed) -> None:
    rows = parsed.rows
    void = parsed.kept(marked(parsed.source, parsed.layout.voids))
    if not void.any():
        return
    amounts = rows["sales"].fillna(rows["quantity"])[void]
    if not parsed.layout.signature and (amounts < 0).any() and not (amounts > 0).any():
        return  # these reverse sales that still stand in the file
    named = rows[void & ~rows["receipt"].str.startswith(LOST_ID, na=True)]
    ids = named[["time", "site", "receipt"]].drop_duplicates()
    parsed.voids = POS.conform(ids.assign(grain="receipt"))
    parsed.drop(void, "voided rows")


def _drop_overlaps(parsed: Parsed) -> None:
    """Where exports were joined into one file, a receipt may be in two of them."""
    rows = parsed.rows
    if not parsed.source.joins or "receipt" not in parsed.headers:
        return
    receipts = _receipts(parsed, rows["time"])
    parts = pd.Series(np.searchsorted(parsed.source.joins, rows.index), rows.index)
    parts = parts.where(receipts != receipts.shift()).ffill()  # a page may end inside a receipt
    hashes = pd.util.hash_pandas_object(rows, index=False) // 2**24
    contents = hashes.groupby([receipts, parts]).transform("sum")
    again = parts > parts.groupby([receipts, contents]).transform("min")
    parsed.drop(again, "lines of receipts that the file has twice")


def _receipts(parsed: Parsed, when: pd.Series) -> pd.Series:
    """A number for each receipt. Tills restart their ids, and a line without one stands alone."""
    rows = parsed.rows
    alone = -1 - np.arange(len(rows))
    if "receipt" not in parsed.headers:
        return pd.Series(alone, rows.index)
    keys = pd.DataFrame(
        {"site": rows["site"], "id": pd.factorize(rows["receipt"])[0], "when": when}
    )
    groups = pd.factorize(key_groups(keys, list(keys.columns)))[0]
    return pd.Series(np.where(rows["receipt"].isna(), alone, groups), rows.index)


def _is_repeated(values: pd.Series, receipts: pd.Series) -> bool:
    """Whether some receipt has a value on several lines, and none has two values."""
    if not values.count():
        return False
    found = values.groupby(receipts).agg(["min", "max", "count"])
    return bool((found["count"] > 1).any() and not (found["min"] < found["max"]).any())


def _again(values: pd.Series, receipts: pd.Series) -> pd.Series:
    return values.notna().groupby(receipts).cumsum() > 1


def _receipts_with_totals(
    parsed: Parsed, receipts: pd.Series, lines: pd.Series
) -> pd.Series | None:
    """The receipts, if the sales column holds their totals and not the amounts of lines."""
    rows, header, layout = parsed.rows, [parsed.headers["sales"]], parsed.layout
    sales, is_named = rows["sales"], first_named(header, layout.receipt_totals)
    is_total = is_named or first_named(header, field_names.TOTALS)
    if layout.signature and not is_named:
        return None
    if "receipt" not in parsed.headers:
        if not is_total or "item" not in parsed.headers:
            return None
        receipts = pd.Series(key_groups(rows, ["site", "time"]), rows.index)
    lost = rows["receipt"].str.startswith(LOST_ID, na=False)
    if lost.any() and (is_named or (is_total and lines.notna().any())):
        receipts = _split_by_total(receipts, sales, lines, lost)
    elif "receipt" in parsed.headers and not _is_repeated(sales, receipts):
        receipts = _receipts(parsed, rows["time"])  # two tills may use one id on one day
    by = sales.groupby(receipts)
    if (by.min() < by.max()).any():
        return None
    if is_named:
        return receipts
    several = by.transform("size") > 1
    if (priced := several & lines.notna() & sales.notna()).any():
        whole = lines.groupby(receipts).transform("sum")
        nearer = (sales - whole)[priced].abs().sum() < (sales - lines)[priced].abs().sum()
        return receipts if nearer else None
    if "item" in parsed.headers:
        several = rows["item"].groupby(receipts).transform("nunique") > 1
    mixed = receipts[several & (by.transform("count") > 1)].nunique()
    needed = 1 if is_total and {"receipt", "item"} <= set(parsed.headers) else _ENOUGH_RECEIPTS
    return receipts if mixed >= needed and (sales.nunique() > 1 or needed == 1) else None


def _split_by_total(
    receipts: pd.Series, sales: pd.Series, lines: pd.Series, lost: pd.Series
) -> pd.Series:
    """Receipts of one minute that lost their ids differ in their total, or run past it."""
    keys = pd.DataFrame({"receipt": receipts, "total": sales.where(lost)})
    groups = key_groups(keys, ["receipt", "total"])
    by = lines.groupby(groups)
    count = (by.transform("sum") / sales).round().clip(lower=1)
    share = ((by.cumsum() - lines / 2) / by.transform("sum")).clip(0, 0.999)
    keys["part"] = (share * count // 1).where(lost & np.isfinite(count), 0).fillna(0)
    return pd.Series(key_groups(keys, list(keys.columns)), receipts.index)


def _share_totals(parsed: Parsed, receipts: pd.Series, lines: pd.Series, refund: pd.Series) -> None:
    """Each line gets its own amount, and its part of the receipt's tax and discount."""
    rows = parsed.rows
    total = rows["sales"].groupby(receipts).transform("first")
    total = total.mask(refund.groupby(receipts).transform("all"), -total.abs())
    own = lines.fillna(0)
    weight = (own.abs() / own.abs().groupby(receipts).transform("sum")).fillna(0)
    share = own + (total - own.groupby(receipts).transform("sum")) * weight
    share = share.round(0 if (total.dropna() % 1 == 0).all() and (own % 1 == 0).all() else 2)
    first = ~receipts.duplicated()
    share = (share + first * (total - share.groupby(receipts).transform("sum"))).round(6)
    rows["sales"] = share.where(first | lines.notna()).fillna(lines)
    if first.all():
        return
    if not parsed.layout.signature:
        for name in _REDUCTIONS:
            if _is_repeated(rows[name], receipts):
                rows[name] = rows[name].mask(_again(rows[name], receipts))
    where = "shared among its lines" if lines.notna().any() else "put on its first line"
    parsed.remark(f"{parsed.headers['sales']} is a receipt's total. It counts once, {where}.")
