"""Vendors' tables, each described and recognised by its headers. Lists are separated by bars."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

from meshcast.feeds.layouts import field_names
from meshcast.feeds.layouts.headers import header_key, stem
from meshcast.workspace.schema import KINDS, POPULATION, POS, Kind
from meshcast.workspace.settings.imports import DateOrder

_YES = "true|yes|y|1|はい|○"


@dataclass(frozen=True)
class Marked:
    """The rows that have one of the values in one of the columns."""

    headers: str
    values: str
    what: str = ""  # as the summary names them
    others: bool = False  # instead the rows with any other value
    unless_filled: str = ""  # a column whose value exempts a row


@dataclass(frozen=True)
class Layout:
    name: str
    kind: Kind
    signature: str = ""  # headers that are all present
    columns: Mapping[str, str] = field(default_factory=dict)  # field: headers, best first
    refusal: str = ""  # why the table is of no use
    not_sales: tuple[Marked, ...] = ()
    voids: tuple[Marked, ...] = ()
    refunds: tuple[Marked, ...] = ()  # negative, whatever sign they are written with
    receipt_totals: str = ""  # amounts of the whole receipt, repeated on each of its lines
    date_order: DateOrder | None = None  # where the dates themselves do not tell
    timezone: str | None = None
    packed_clock: bool = False  # HHMM, even after Excel has made 0010 into 10


_SQUARE = {
    "date": "Date",
    "time": "Time",
    "zone": "Time Zone",
    "site": "Location",
    "receipt": "Transaction ID",
    "sales": "Net Sales|Gross Sales",
    "discount": "Discounts",
}
_SQUARE_VOIDS = (Marked("Transaction Status", "voided|canceled|cancelled|failed"),)
_SQUARE_REFUNDS = (Marked("Event Type|イベントタイプ", "refund|払い戻し|払戻し|返金"),)
_TOAST = {"site": "Location", "receipt": "Order Id|Order #", "discount": "Discount Amount"}
_TOAST_VOIDS = (Marked("Void?|Voided", _YES),)
_TOAST_TWICE = "repeats sales that are in ItemSelectionDetails.csv or OrderDetails.csv; use those"
_NOT_LIVE = "not a live feed. meshcast needs a reading for each cell every hour or more often"
_MONTHLY = f"holds monthly means, and is {_NOT_LIVE}"
_SMAREGI = Layout(
    "スマレジ transactions",
    POS,
    "取引ID|取引日時|取引明細ID",
    {
        "time": "端末取引日時|取引日時",
        "site": "店舗名|店舗ID|店舗コード",
        "receipt": "取引ID",
        "item": "商品名|部門名",
        "sales": "合計|値引き後計",
        "line_amount": "値引き後計",
        "quantity": "数量",
        "price": "販売単価|商品単価",
        "visitors": "客数",
        "discount": "単価値引き計|値引き計",
    },
    not_sales=(Marked("取引区分", "1|通常", "rows that are not sales", others=True),),
    voids=(Marked("取消区分|打消区分", "0|通常", others=True),),
    refunds=(Marked("取引明細区分", "2|返品"),),
    receipt_totals="合計",
)

VENDORS = (
    Layout(
        "Airレジ journal",
        POS,
        "取引No|取引日|取引時間|取引種別",
        {
            "date": "取引日",
            "time": "取引時間",
            "site": "店舗名|店舗番号",
            "receipt": "取引No",
            "item": "商品名",
            "sales": "合計|商品合計金額",
            "line_amount": "商品合計金額",
            "quantity": "商品数",
            "price": "商品単価",
            "visitors": "人数|客数",
            "discount": "個別割引・割増合計金額",
        },
        not_sales=(
            Marked(
                "取引種別", "会計|返品|取消|売上|販売|通常", "rows that are not sales", others=True
            ),
        ),
        voids=(Marked("取引種別", "取消", unless_filled="元取引No"),),
        refunds=(Marked("取引種別", "返品|取消"),),
        receipt_totals="合計",
    ),
    _SMAREGI,
    replace(_SMAREGI, signature="取引ID|取引日時|打消区分"),
    Layout(
        "Square items",
        POS,
        "Date|Time|Time Zone|Item|Qty",
        _SQUARE | {"item": "Item", "quantity": "Qty"},
        voids=_SQUARE_VOIDS,
        refunds=_SQUARE_REFUNDS,
    ),
    Layout(
        "Square transactions",
        POS,
        "Date|Time|Time Zone|Net Sales|Total Collected",
        _SQUARE | {"partial_refund": "Partial Refunds"},
        voids=_SQUARE_VOIDS,
        refunds=_SQUARE_REFUNDS,
    ),
    Layout(
        "Square Japan",
        POS,
        "日付|タイムゾーン|イベントタイプ",
        {
            "date": "日付",
            "time": "時間|時刻",
            "zone": "タイムゾーン",
            "site": "店舗|場所|店舗名",
            "receipt": "取引ID",
            "item": "アイテム|商品|商品名",
            "quantity": "数量",
            "sales": "純売上高|純売上|総売上高|総売上",
            "discount": "ディスカウント|割引",
        },
        refunds=_SQUARE_REFUNDS,
    ),
    Layout("Toast modifiers", POS, "Sent Date|Modifier|Net Price", refusal=_TOAST_TWICE),
    Layout("Toast checks", POS, "Check Id|Opened Date|Opened Time", refusal=_TOAST_TWICE),
    Layout(
        "Toast items",
        POS,
        "Menu Item|Net Price|Qty",
        _TOAST
        | {
            # The order's own time, so that the orders of the same day are the same receipts.
            "time": "Order Date|Sent Date",
            "item": "Menu Item",
            "sales": "Net Price",
            "quantity": "Qty",
            "discount": "Discount|Discnt",
        },
        voids=_TOAST_VOIDS,
        date_order="mdy",
    ),
    Layout(
        "Toast orders",
        POS,
        "Order Id|Opened|Amount",
        _TOAST | {"time": "Opened", "sales": "Amount", "visitors": "# of Guests"},
        voids=_TOAST_VOIDS,
        date_order="mdy",
    ),
    Layout(
        "Toast payments, for their refunds",
        POS,
        "Payment Id|Refund Date|Refund Amount",
        {
            "site": "Location",
            "receipt": "Payment Id",
            "time": "Refund Date",
            "sales": "Refund Amount",
        },
        not_sales=(Marked("Refund Date", "", "payments, whose sales are in the orders or items"),),
        refunds=(Marked("Refund Date", "", others=True),),
        date_order="mdy",
    ),
    Layout(
        "DOCOMO モバイル空間統計",
        POPULATION,
        "date|time|area|residence|age|gender|population",
        {"cell": "area", "residence": "residence", "age": "age", "gender": "gender"},
        timezone="Asia/Tokyo",
        packed_clock=True,
    ),
    Layout("MLIT 人流オープンデータ", POPULATION, "dayflag|timezone|population", refusal=_MONTHLY),
    Layout("MLIT people-flow tool", POPULATION, "meshcode|option1|option6|value", refusal=_MONTHLY),
    Layout(
        "e-Stat mesh statistics", POPULATION, "KEY_CODE", refusal=f"is a census table, {_NOT_LIVE}"
    ),
)

_STATE = (
    "status|type|transaction type|transaction status|order status|event type|receipt type"
    "|取引種別|取引区分|取引種類|区分|種別|状態|ステータス|売上区分|伝票区分"
)
_VOID_FLAG = (
    "void|voided|is void|cancelled|canceled|is cancelled|取消|取消フラグ|取消区分|キャンセル"
)
_VOID = (
    "void|voided|cancel|cancelled|canceled|deleted|refunded|取消|取り消し|取消済|キャンセル|無効"
)
_PLAIN = {
    kind.name: Layout("plain table", kind, columns=field_names.USUAL[kind.name])
    for kind in KINDS.values()
} | {
    POS.name: Layout(
        "plain table",
        POS,
        columns=field_names.USUAL[POS.name],
        voids=(Marked(_VOID_FLAG, f"{_YES}|{_VOID}"), Marked(_STATE, _VOID)),
        refunds=(
            Marked("refund|is refund|返品|返品フラグ", "true|yes|y|はい|○|返品"),
            Marked(_STATE, "refund|return|返品|返金|払い戻し"),
        ),
        receipt_totals=field_names.RECEIPT_TOTALS,
    )
}
_DOCOMO_ROW = r"20\d\d[-/]?\d\d?[-/]?\d\d?,{}\d{{1,4}},\d{{8,10}}(,-?\d+){{3}},[\d.]+"
_HEADERLESS = {
    _DOCOMO_ROW.format(""): "date|time|area|residence|age|gender|population",
    _DOCOMO_ROW.format("[^,]*,"): "date|day_of_week|time|area|residence|age|gender|population",
}


def vendor_of(headers: Sequence[str]) -> Layout | None:
    present = {stem(header) for header in headers}
    return next((layout for layout in VENDORS if _keys(layout.signature) <= present), None)


def plain_layout(kind: Kind) -> Layout:
    return _PLAIN[kind.name]


def implied_header(first_row: Sequence[str]) -> list[str] | None:
    """The header of a layout that comes without one, if this is a row of it."""
    text = ",".join(value.strip() for value in first_row).rstrip(",")
    found = (header for row, header in _HEADERLESS.items() if re.fullmatch(row, text))
    return next((header.split("|") for header in found), None)


@cache
def familiar_keys() -> frozenset[str]:
    """Of every header that some layout knows. They tell a header row from a title."""
    lists = [name for kind in KINDS.values() for name in kind.names] + ["date", field_names.YEAR]
    for layout in (*VENDORS, *_PLAIN.values()):
        lists += [layout.signature, *layout.columns.values()]
    return frozenset().union(*map(_keys, lists))


@cache
def _keys(headers: str) -> frozenset[str]:
    return frozenset(map(header_key, headers.split("|"))) - {""}
