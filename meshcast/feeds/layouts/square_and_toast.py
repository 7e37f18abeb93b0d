"""The exports of Square and Toast."""

from meshcast.feeds.layouts.layout import YES, Layout, RowRule
from meshcast.workspace.schema import POS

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

SQUARE_AND_TOAST = (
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
        skipped=(
            RowRule(
                "Refund Date", "", description="payments, whose sales are in the orders or items"
            ),
        ),
        refunds=(RowRule("Refund Date", "", other_values=True),),
        date_order="mdy",
    ),
)
