"""Groups the lines of a POS file into receipts, even if a spreadsheet has shortened their ids."""

import numpy as np
import pandas as pd

from meshcast.feeds.cleaning.parsed import Parsed
from meshcast.feeds.values.texts import SHORTENED_ID
from meshcast.workspace.history.merging import LOST_ID, key_groups

_ROUNDED_ID = r"[1-9]\d{14}0{2,}"  # Excel keeps 15 digits and turns the rest into zeros
_MICROS_PER_SECOND = 1_000_000
HASH_DIVISOR = 2**24  # shortens 64-bit hashes, so that their sum over a receipt cannot overflow
# Between two lines of one bill. After a longer pause, the till has used the id again.
_LONGEST_PAUSE = pd.Timedelta(hours=6)


def replace_lost_ids(parsed: Parsed) -> None:
    """Prefix each shortened id with its time, since many receipts now have that same id."""
    ids = parsed.rows["receipt"]
    codes, distinct = pd.factorize(ids)
    lost = np.asarray(distinct.str.fullmatch(SHORTENED_ID))
    if len(distinct) > 1 and distinct.str.fullmatch(_ROUNDED_ID).all():
        lost[:] = True
    if not lost.any():
        return
    row_is_lost = np.append(lost, False)[codes]  # code -1, a missing id, reads the appended entry
    seconds = parsed.rows["time"].astype("int64") // _MICROS_PER_SECOND
    parsed.rows["receipt"] = ids.mask(row_is_lost, LOST_ID + seconds.astype("str") + "/" + ids)
    parsed.remark(
        f"A spreadsheet has shortened the ids in {parsed.headers['receipt']}, as in "
        f"{distinct[lost][0]}. Receipts were told apart by their time; the amounts are whole."
    )


def number_receipts(parsed: Parsed, period: pd.Series) -> pd.Series:
    """A number for each row, which the lines of one receipt share.

    Tills reuse ids, so the lines must also share their site and `period`, a day or a time. A line
    without an id is a receipt of its own.
    """
    rows = parsed.rows
    own_numbers = -1 - np.arange(len(rows))  # negative, to differ from those of the groups
    if "receipt" not in parsed.headers:
        return pd.Series(own_numbers, rows.index)
    id_codes, _ = pd.factorize(rows["receipt"])
    keys = pd.DataFrame({"site": rows["site"], "id": id_codes, "period": period})
    groups, _ = pd.factorize(key_groups(keys, list(keys.columns)))
    return pd.Series(np.where(rows["receipt"].isna(), own_numbers, groups), rows.index)


def opening_days(parsed: Parsed, timezone: str) -> pd.Series:
    """The local date on which each row's bill began, which is yesterday if it spans midnight."""
    rows = parsed.rows
    days: pd.Series = rows["time"].dt.tz_convert(timezone).dt.tz_localize(None).dt.floor("D")
    if "receipt" not in parsed.headers:
        return days
    lines = pd.DataFrame({"id": key_groups(rows, ["site", "receipt"]), "time": rows["time"]})
    lines = lines.sort_values(["id", "time"])
    continues = (lines["id"].diff() == 0) & (lines["time"].diff() <= _LONGEST_PAUSE)
    return days.loc[lines.index].mask(continues).ffill().loc[rows.index]


def repeats_on_lines(values: pd.Series, receipts: pd.Series) -> bool:
    """Whether some receipt has a value on several lines, and none has two different values."""
    if not values.count():
        return False
    stats = values.groupby(receipts).agg(["min", "max", "count"])
    return bool((stats["count"] > 1).any() and not (stats["min"] < stats["max"]).any())


def first_of_each_receipt(values: pd.Series, receipts: pd.Series) -> pd.Series:
    """The values, with all but the first of each receipt made missing."""
    return values.mask(values.notna().groupby(receipts).cumsum() > 1)
