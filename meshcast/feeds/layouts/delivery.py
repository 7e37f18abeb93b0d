"""The merchant reports of delivery services.

Sales are the food's price before tax, commission and fees, since that is what the kitchen makes.
"""

from dataclasses import replace

from meshcast.feeds.layouts.layout import YES, Layout, RowRule
from meshcast.workspace.schema import POS

_FEES = "fees, payouts and adjustments"
_NEVER_ACCEPTED = "rows of no accepted order"
_NO_AMOUNT = "|0|$0|£0|€0"  # the first entry is the empty value
_NOT_DELIVERED = "cancel|unfulfilled|failed|rejected|missed"

_UBER_STORE = "Store Name|Restaurant Name|Shop Name|Store|Restaurant|Store ID|External Store ID"
_UBER_SALES = (
    "Sales (excl. tax)|Sales (excluding tax)|Food Sales (excl. tax)|Food Sales (excluding tax)"
    "|Sales (excl. VAT)|Food Sales (excl. VAT)|Sales (incl. tax)|Sales (incl. VAT)|Food Sales|Sales"
)
_UBER_VOIDS = (RowRule("Order Status", _NOT_DELIVERED, partial=True),)
_UBER_PAYMENTS = Layout(
    name="Uber Eats payments",
    kind=POS,
    signature="Order ID|Order Accept Time",
    columns={
        "date": "Order Date|Order Date / Refund date",
        "time": "Order Accept Time",
        "site": _UBER_STORE,
        "receipt": "Order ID",
        "sales": _UBER_SALES,
    },
    skipped=(
        RowRule("Order ID", "", _FEES),
        RowRule("Order Accept Time", "", _NEVER_ACCEPTED),
        RowRule(
            "Sales (excl. tax)|Sales (excluding tax)|Food Sales (excluding tax)", _NO_AMOUNT, _FEES
        ),
    ),
    voids=_UBER_VOIDS,
    refunds=(RowRule("Order Status", "refund"),),
    channel="ubereats",
    date_order="local",
)
_DOORDASH_STORE = "Store name|Store ID|Merchant store ID"
_DOORDASH_TRANSACTIONS = Layout(
    name="DoorDash transactions",
    kind=POS,
    signature="DoorDash order ID|Transaction type|Subtotal",
    columns={
        "date": "Timestamp local date",
        # The detailed and the simplified report both have this time, so their orders count once.
        "time": "Timestamp local time|Order received local time|Timestamp UTC time",
        "site": _DOORDASH_STORE,
        "receipt": "DoorDash order ID|DoorDash transaction ID|Transaction ID",
        "sales": "Subtotal",
    },
    skipped=(RowRule("Transaction type", "order|delivery|pickup", _FEES, other_values=True),),
    voids=(RowRule("Final order status|Order status", _NOT_DELIVERED, partial=True),),
    channel="doordash",
    date_order="local",
)
_DOORDASH_ORDERS = Layout(
    name="DoorDash orders",
    kind=POS,
    signature="DoorDash order ID|Order placed time|Subtotal",
    columns={
        "date": "Order placed date",
        "time": "Order placed time",
        "zone": "Timezone",
        "site": _DOORDASH_STORE,
        "receipt": "DoorDash order ID|DD order ID",
        "sales": "Subtotal",
    },
    voids=(
        RowRule("Was cancelled|Is cancelled", YES),
        RowRule("Order status|Final order status", _NOT_DELIVERED, partial=True),
    ),
    channel="doordash",
    date_order="local",
)

DELIVERY_SERVICES = (
    _UBER_PAYMENTS,
    replace(
        _UBER_PAYMENTS,
        signature="订单号|订单接受时间",  # in Chinese
        columns={
            "date": "订单日期",
            "time": "订单接受时间",
            "site": "餐厅名称|餐厅号",
            "receipt": "订单号",
            "sales": "销售额(不含税费)|销售额",
        },
        skipped=(RowRule("订单号", "", _FEES), RowRule("订单接受时间", "", _NEVER_ACCEPTED)),
        voids=(RowRule("订单状态", "取消|未完成", partial=True),),
    ),
    Layout(
        name="Uber Eats order errors",
        kind=POS,
        signature="Time Customer Ordered|Order Issue",
        refusal="lists only the orders with a complaint; use the payment details",
    ),
    Layout(
        name="Uber Eats order history",
        kind=POS,
        signature="Order ID|Time Customer Ordered",
        columns={
            # Prefer the time of "Uber Eats payments", so that an order in both counts once.
            "time": "Time Merchant Accepted|Time Customer Ordered",
            "site": _UBER_STORE,
            "receipt": "Order ID",
            "sales": f"Ticket Size|{_UBER_SALES}",
            "quantity": "Menu Item Count",
        },
        skipped=(RowRule("Time Merchant Accepted", "", _NEVER_ACCEPTED),),
        voids=_UBER_VOIDS,
        channel="ubereats",
        date_order="local",
    ),
    _DOORDASH_TRANSACTIONS,
    replace(_DOORDASH_TRANSACTIONS, signature="Timestamp local time|Transaction type|Subtotal"),
    _DOORDASH_ORDERS,
    replace(_DOORDASH_ORDERS, signature="DD order ID|Order placed time|Subtotal"),
    Layout(
        name="DoorDash error charges",
        kind=POS,
        signature="DoorDash order ID|Error charges",
        refusal="holds charges and no sales; use the transactions",
    ),
    Layout(
        name="DoorDash payouts",
        kind=POS,
        signature="Payout ID|Payout date|Subtotal|Commission",
        refusal="sums the sales of each payout; use the transactions",
    ),
    Layout(
        name="Grubhub transactions",
        kind=POS,
        signature="order_number|transaction_date|transaction_time_local|subtotal",
        columns={
            "date": "transaction_date",
            "time": "transaction_time_local",
            "zone": "order_time_zone",
            "site": "store_number|store_name|grubhub_store_id",
            "receipt": "order_number",
            "sales": "subtotal",
        },
        skipped=(
            RowRule("order_number", "", _FEES),
            RowRule(
                "transaction_type",
                "order|cancel|refund|marketplace",
                _FEES,
                other_values=True,
                partial=True,
            ),
        ),
        # A cancellation is a row of its own, beside that of its order.
        voids=(RowRule("transaction_type", "cancel", partial=True),),
        voids_whole_receipt=True,
        refunds=(RowRule("transaction_type", "refund", partial=True),),
        channel="grubhub",
        date_order="mdy",
    ),
)
