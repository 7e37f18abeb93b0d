"""The types in which an export is declared. `vendors` shows how to use them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from meshcast.workspace.schema import Kind
from meshcast.workspace.settings.imports import DateOrder

YES = "true|yes|y|1|はい|○|ja|oui|sí|예|是"  # the values of a flag that is set


@dataclass(frozen=True)
class RowRule:
    """A rule that selects the rows with one of `values` in one of the columns `headers`."""

    headers: str
    values: str  # "" selects the rows where the column is empty
    description: str = ""  # for `Layout.skipped`: what the import's summary calls these rows
    other_values: bool = False  # select the rows with any other non-empty value instead
    partial: bool = False  # a value need only contain one of `values`
    unless_filled: str = ""  # a header; rows with a value in that column are never selected


@dataclass(frozen=True)
class Layout:
    """How to recognise one export by its headers, and how to read it."""

    name: str  # shown in the import's summary
    kind: Kind
    # The headers that identify the export. All must be present. Brackets may be left out.
    signature: str = ""
    # The headers of each field, best first. Besides the kind's own fields, there are:
    #   date            the date, if it is not in the same column as the time of day
    #   zone            each row's time zone
    #   line_amount     a line's own amount, if `sales` holds the receipt's total
    #   partial_refund  the amount of a refund whose `sales` is zero
    #   corrected       the amount after a correction, which replaces `sales` where it is filled
    #   tax, tip, refunded    parts of `sales` that are taken off it
    #   station         the weather station, whose position is looked up
    #   dew_point       which shows the unit of the temperature
    columns: Mapping[str, str] = field(default_factory=dict)
    # If set, the table is refused. The text completes the sentence "FILE (NAME) ...".
    refusal: str = ""
    skipped: tuple[RowRule, ...] = ()  # rows to skip, such as cash paid in
    voids: tuple[RowRule, ...] = ()  # rows to skip, whose receipts are also removed from history
    voids_whole_receipt: bool = False  # a void on one line cancels the receipt's other lines too
    refunds: tuple[RowRule, ...] = ()  # rows to make negative, whatever their sign in the file
    receipt_totals: str = ""  # headers of a receipt's total that is repeated on each of its lines
    channel: str | None = None  # a way of selling besides the till, whose sales add to the till's
    # Used if the dates are ambiguous, such as 4/3/25. "local" is the workspace's country's order.
    date_order: DateOrder | Literal["local"] | None = None
    timezone: str | None = None  # of times without an offset; by default the workspace's
    hhmm_times: bool = False  # times of day are HHMM, even after Excel has made 0010 into 10
    standard_time: bool = False  # times ignore daylight saving
    units: Mapping[str, str] = field(default_factory=dict)  # of weather, unless the file says
    # The sets of units that a user may choose for the download. Their temperatures differ, so the
    # values tell them apart. If they cannot, `units` applies, or else the user is asked.
    unit_systems: tuple[Mapping[str, str], ...] = ()
    missing: Mapping[str, str] = field(default_factory=dict)  # by field, further codes for no value
    dry_if_blank: bool = False  # an hour without precipitation has an empty value
