"""The POS fields with which a till corrects receipts and says that it has sent everything.

`workspace/history/versions.py` says what `updated`, `void` and `connector` do once they are stored.
"""

from collections.abc import Iterator
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from meshcast.arrays import Bools
from meshcast.feeds.cleaning.validation import FUTURE_TOLERANCE
from meshcast.feeds.messages import scalars
from meshcast.feeds.messages.columns import Table
from meshcast.feeds.messages.readings import COMPLETE_UNTIL, MessageReadings, quoted
from meshcast.feeds.messages.scalars import NO_TIME
from meshcast.feeds.source import MESSAGE_NAME
from meshcast.workspace.history.partitions import micros, timestamp
from meshcast.workspace.history.versions import VOID

IN_THE_FUTURE = "is in the future; check the sender's clock"


def settle_versions(readings: MessageReadings, table: Table, now: pd.Timestamp) -> Bools:
    """Fill in what a void may leave out. Returns the rows to leave out: voids of no receipt.

    This covers messages in a rare form too, since the file reader does not know these fields.
    """
    arrays = table.arrays
    is_void: Bools = arrays["void"] == VOID
    has_updated = arrays["updated"] != NO_TIME
    if not (is_void.any() or has_updated.any()):
        return is_void
    readings.refuse(arrays["updated"] > micros(now + FUTURE_TOLERANCE), "updated", IN_THE_FUTURE)
    has_receipt = _is_given(readings, "receipt")
    for name in ("site", "receipt"):
        unread = is_void & has_receipt & (arrays[name] < 0)
        readings.refuse(unread, name, "is not a plain id")

    def note(rows: Bools, text: str) -> None:
        for message, _, count in readings.by_message(rows):
            readings.verdicts.notes[message].append(f"{MESSAGE_NAME}: {text.format(count)}")

    note(
        has_updated & ~has_receipt & ~is_void,
        "updated is not used in {:,} rows, which have no receipt.",
    )
    note(
        is_void & ~has_receipt,
        "void is not used in {:,} rows, which have no receipt. They were left out.",
    )
    arrays["updated"][~has_receipt] = NO_TIME
    arrays["updated"][is_void & ~has_updated] = micros(now)
    arrays["time"] = np.where(
        is_void & (arrays["time"] == NO_TIME), arrays["updated"], arrays["time"]
    )
    return is_void & ~has_receipt


def parse_complete_until(
    readings: MessageReadings, zone: ZoneInfo, now: pd.Timestamp
) -> list[tuple[int, str, pd.Timestamp]]:
    """Each statement's message, site and time. Refuses the messages with a bad one.

    A time ahead of the server's clock counts as now, since it could never be taken back.
    """
    found = []
    for message, sites, times in readings.statements:
        for site, time in _pairs(sites, times):
            name, value = "site", site
            try:
                if (site_id := scalars.parse_plain_id(site)) is None:
                    raise scalars.BadValueError("is not allowed here")
                name, value = COMPLETE_UNTIL, time
                if (until := scalars.parse_plain_time(time, zone)[0]) == NO_TIME:
                    continue
                if until > micros(now + FUTURE_TOLERANCE):
                    raise scalars.BadValueError(IN_THE_FUTURE)
                found.append((message, site_id, min(timestamp(until), now.floor("us"))))
            except scalars.BadValueError as error:
                cause = f"{MESSAGE_NAME}, column {name}: {quoted(value)} {error}."
                readings.verdicts.refuse(message, cause)
    return found


def _pairs(sites: object, times: object) -> Iterator[tuple[object, object]]:
    """Either may be an array. Arrays that do not pair up are passed on whole, to be refused."""
    if isinstance(sites, list) and not isinstance(times, list):
        yield from ((site, times) for site in sites)
    elif isinstance(times, list) and not isinstance(sites, list):
        yield from ((sites, time) for time in times)
    elif isinstance(sites, list) and isinstance(times, list) and len(sites) == len(times):
        yield from zip(sites, times, strict=True)
    else:
        yield sites, times


def _is_given(readings: MessageReadings, name: str) -> Bools:
    """Which rows have a value, even one in a rare form."""
    if (raw := readings.columns.get(name)) is None:
        return np.zeros(len(readings), bool)
    return raw.per_row(np.array([bool(scalars.as_text(value)) for value in raw.values], bool))
