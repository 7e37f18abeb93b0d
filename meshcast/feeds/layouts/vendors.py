"""The layouts of vendors' exports. This file holds only declarations.

To support a new till:

1. Add a `Layout` to `VENDORS`:

       Layout(
           name="Acme till",
           kind=POS,
           signature="Slip|Rung At|Takings",
           columns={"time": "Rung At", "site": "Shop", "receipt": "Slip", "sales": "Takings"},
           voids=(RowRule("State", "void|cancelled"),),
       ),

2. Add a few lines of its export, and the sales that they should give, to `TILLS` in
   tests/feeds/layouts/test_tills.py.
3. Add a row to the table of layouts in docs/formats.md.

Encodings, separators, title and total rows, and formats of numbers and dates are handled for every
layout. In the strings below, bars separate the entries of a list. Headers and values are compared
by `headers.header_key`, so case, character width and spacing do not matter.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from meshcast.workspace.schema import POPULATION, POS, Kind
from meshcast.workspace.settings.imports import DateOrder

YES = "true|yes|y|1|はい|○"  # the values of a flag that is set


@dataclass(frozen=True)
class RowRule:
    """A rule that selects the rows with one of `values` in one of the columns `headers`."""

    headers: str
    values: str  # "" selects the rows where the column is empty
    description: str = ""  # for `Layout.not_sales`: what the import's summary calls these rows
    other_values: bool = False  # select the rows with any other non-empty value instead
    unless_filled: str = ""  # a header; rows with a value in that column are never selected


@dataclass(frozen=True)
class Layout:
    """How to recognise one export by its headers, and how to read it."""

    name: str  # shown in the import's summary
    kind: Kind
    # The headers that identify the export. All must be present. Write them without brackets.
    signature: str = ""
    # The headers of each field, best first. Besides the kind's own fields, there are:
    #   date            the date, if it is not in the same column as the time of day
    #   zone            each row's time zone
    #   line_amount     a line's own amount, if `sales` holds the receipt's total
    #   partial_refund  the amount of a refund whose `sales` is zero
    columns: Mapping[str, str] = field(default_factory=dict)
    # If set, the table is refused. The text completes the sentence "FILE (NAME) ...".
    refusal: str = ""
    not_sales: tuple[RowRule, ...] = ()  # rows to skip, such as cash paid in
    voids: tuple[RowRule, ...] = ()  # rows to skip, whose receipts are also removed from history
    refunds: tuple[RowRule, ...] = ()  # rows to make negative, whatever their sign in the file
    receipt_totals: str = ""  # headers of a receipt's total that is repeated on each of its lines
    date_order: DateOrder | None = None  # used if the dates are ambiguous, such as 4/3/25
    timezone: str | None = None  # of times without an offset; by default the workspace's
    hhmm_times: bool = False  # times of day are HHMM, even after Excel has made 0010 into 10


# Parts that several layouts share.
_SQUARE_COLUMNS = {
    "date": "Date",
    "time": "Time",
    "zone": "Time Zone",
    "site": "Location",
    "receipt": "Transaction ID",
    "sales": "Net Sales|Gross Sales",
    "discount": "Discounts",
}
_SQUARE_VOIDS = (RowRule("Transaction Status", "voided|canceled|cancelled|failed"),)
_SQUARE_REFUNDS = (RowRule("Event Type|イベントタイプ", "refund|払い戻し|払戻し|返金"),)
_TOAST_COLUMNS = {"site": "Location", "receipt": "Order Id|Order #", "discount": "Discount Amount"}
_TOAST_VOIDS = (RowRule("Void?|Voided", YES),)
_TOAST_DUPLICATE = (
    "repeats sales that are in ItemSelectionDetails.csv or OrderDetails.csv; use those"
)
_NOT_LIVE = "not a live feed. meshcast needs a reading for each cell every hour or more often"
_MONTHLY_MEANS = f"holds monthly means, and is {_NOT_LIVE}"
_SMAREGI = Layout(
    name="スマレジ transactions",
    kind=POS,
    signature="取引ID|取引日時|取引明細ID",
    columns={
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
    not_sales=(
        RowRule("取引区分", "1|通常", description="rows that are not sales", other_values=True),
    ),
    voids=(RowRule("取消区分|打消区分", "0|通常", other_values=True),),
    refunds=(RowRule("取引明細区分", "2|返品"),),
    receipt_totals="合計",
)

# The first layout whose signature matches is used, so put the more specific one first.
VENDORS = (
    # Tills
    Layout(
        name="Airレジ journal",
        kind=POS,
        signature="取引No|取引日|取引時間|取引種別",
        columns={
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
            RowRule(
                "取引種別",
                "会計|返品|取消|売上|販売|通常",
                description="rows that are not sales",
                other_values=True,
            ),
        ),
        # A 取消 row that names an original receipt reverses it. Any other is itself void.
        voids=(RowRule("取引種別", "取消", unless_filled="元取引No"),),
        refunds=(RowRule("取引種別", "返品|取消"),),
        receipt_totals="合計",
    ),
    _SMAREGI,
    replace(_SMAREGI, signature="取引ID|取引日時|打消区分"),  # an export without 取引明細ID
    Layout(
        name="Square items",
        kind=POS,
        signature="Date|Time|Time Zone|Item|Qty",
        columns=_SQUARE_COLUMNS | {"item": "Item", "quantity": "Qty"},
        voids=_SQUARE_VOIDS,
        refunds=_SQUARE_REFUNDS,
    ),
    Layout(
        name="Square transactions",
        kind=POS,
        signature="Date|Time|Time Zone|Net Sales|Total Collected",
        columns=_SQUARE_COLUMNS | {"partial_refund": "Partial Refunds"},
        voids=_SQUARE_VOIDS,
        refunds=_SQUARE_REFUNDS,
    ),
    Layout(
        name="Square Japan",
        kind=POS,
        signature="日付|タイムゾーン|イベントタイプ",
        columns={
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
    Layout(
        name="Toast modifiers",
        kind=POS,
        signature="Sent Date|Modifier|Net Price",
        refusal=_TOAST_DUPLICATE,
    ),
    Layout(
        name="Toast checks",
        kind=POS,
        signature="Check Id|Opened Date|Opened Time",
        refusal=_TOAST_DUPLICATE,
    ),
    Layout(
        name="Toast items",
        kind=POS,
        signature="Menu Item|Net Price|Qty",
        columns=_TOAST_COLUMNS
        | {
            # Prefer the time of the order, so that these receipts match those of "Toast orders".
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
        name="Toast orders",
        kind=POS,
        signature="Order Id|Opened|Amount",
        columns=_TOAST_COLUMNS | {"time": "Opened", "sales": "Amount", "visitors": "# of Guests"},
        voids=_TOAST_VOIDS,
        date_order="mdy",
    ),
    Layout(
        name="Toast payments, for their refunds",
        kind=POS,
        signature="Payment Id|Refund Date|Refund Amount",
        columns={
            "site": "Location",
            "receipt": "Payment Id",
            "time": "Refund Date",
            "sales": "Refund Amount",
        },
        not_sales=(
            RowRule(
                "Refund Date", "", description="payments, whose sales are in the orders or items"
            ),
        ),
        refunds=(RowRule("Refund Date", "", other_values=True),),
        date_order="mdy",
    ),
    # Population
    Layout(
        name="DOCOMO モバイル空間統計",
        kind=POPULATION,
        signature="date|time|area|residence|age|gender|population",
        columns={"cell": "area", "residence": "residence", "age": "age", "gender": "gender"},
        timezone="Asia/Tokyo",
        hhmm_times=True,
    ),
    Layout(
        name="MLIT 人流オープンデータ",
        kind=POPULATION,
        signature="dayflag|timezone|population",
        refusal=_MONTHLY_MEANS,
    ),
    Layout(
        name="MLIT people-flow tool",
        kind=POPULATION,
        signature="meshcode|option1|option6|value",
        refusal=_MONTHLY_MEANS,
    ),
    Layout(
        name="e-Stat mesh statistics",
        kind=POPULATION,
        signature="KEY_CODE",
        refusal=f"is a census table, {_NOT_LIVE}",
    ),
)

# Tables that may come without a header: a pattern for the first row, and the header to assume.
_DOCOMO_DATE = r"20\d\d[-/]?\d\d?[-/]?\d\d?"
_DOCOMO_VALUES = r"\d{1,4},\d{8,10}(,-?\d+){3},[\d.]+"  # from `time` to `population`
HEADERLESS = {
    f"{_DOCOMO_DATE},{_DOCOMO_VALUES}": "date|time|area|residence|age|gender|population",
    f"{_DOCOMO_DATE},[^,]*,{_DOCOMO_VALUES}": (
        "date|day_of_week|time|area|residence|age|gender|population"
    ),
}
