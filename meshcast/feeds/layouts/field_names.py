"""The common headers of each field, for tables of no known vendor.

Each string lists alternatives, best first and separated by bars. A field's canonical name is always
tried before these. No header for a customer, a member of staff or a card is listed, so such columns
are never read. English and Japanese are here, and other languages in `languages`.
"""

from meshcast.feeds.layouts.languages import translations

TIMESTAMP = (
    "datetime|date and time|date & time|timestamp|local time|time utc|datetime utc|timestamp utc"
    "|utc|time jst|日時|年月日時|年月日時分|日付時刻|タイムスタンプ"
    f"|{translations('timestamp')}"
)
_SALE_TIMESTAMP = (
    "transaction datetime|order datetime|sale datetime|sold at|paid at|ordered at|closed at"
    "|created at|取引日時|会計日時|売上日時|販売日時|精算日時|決済日時|注文日時|購入日時|伝票日時"
)
_TIME_OF_DAY = (
    f"time of day|start time|hour|hour of day|time slot|時刻|時間|時間帯|時|{translations('time')}"
)
_SALE_TIME_OF_DAY = (
    "transaction time|order time|sale time|sales time|receipt time|invoice time|purchase time"
    "|取引時間|取引時刻|会計時間|会計時刻|売上時刻|売上時間|販売時刻|販売時間|注文時刻|注文時間"
)
_DATE = f"日付|年月日|日にち|{translations('date')}"
_SALE_DATE = (
    "transaction date|order date|sale date|sales date|receipt date|invoice date|purchase date"
    "|visit date|取引日|会計日|売上日|売上日付|販売日|注文日|購入日|伝票日付|来店日|集計日|集計期間"
)
BUSINESS_DATE = (
    "business date|business day|trading date|trading day|営業日|営業日付|営業年月日"
    f"|{translations('business date')}"
)
YEAR = "year|年|jahr|année|año|년"
MONTH = "month|月|monat|mois|mes|월"
DAY = "day|日|tag|jour|día|일"
MINUTE = "minute|分"
TIME_ZONE = "time zone|tz|タイムゾーン"

_SITE_ID = (
    "site id|site code|store id|store code|store no|store number|shop id|shop code|restaurant id"
    "|location id|branch id|branch code|outlet id|店舗id|店舗コード|店舗cd|店舗番号|店舗no|店番"
    "|店コード"
)
_SITE_NAME = (
    "site name|store name|shop name|restaurant name|location name|branch name|outlet name"
    "|店舗名|店舗名称|店名|拠点名"
)
_SITE = (
    "store|shop|restaurant|branch|outlet|venue|location|store location|店舗|店|拠点"
    f"|{translations('site')}"
)
_CELL = (
    "cell id|cell code|mesh|mesh code|mesh id|grid id|grid code|メッシュ|メッシュコード|メッシュid"
    "|メッシュ番号|地域メッシュ|地域メッシュコード"
)
_ANY_CELL = f"{_CELL}|area|area code|area id|エリア|エリアコード|sensor id"
_POSITION = {"lat": "latitude|緯度|北緯", "lon": "longitude|lng|long|経度|東経"}

# The total of a whole receipt. It counts once, even if it is repeated on each of the lines.
RECEIPT_TOTALS = (
    "receipt total|order total|ticket total|check total|bill total|transaction total|invoice total"
    "|伝票合計|伝票金額|会計金額|会計合計|レシート合計|取引合計"
    f"|{translations('receipt total')}"
)
# The total of either a receipt or a line. The values decide which.
TOTALS = (
    "total|total amount|grand total|合計|合計(税込)|合計金額|合計金額(税込)|税込合計|総額"
    f"|{translations('total')}"
)
# A total after a bill was changed. It replaces the first total.
CORRECTED_TOTALS = (
    "corrected total|corrected amount|adjusted total|revised total|amended total|final total"
    "|total after correction|修正後合計|修正後金額|修正後合計金額|訂正後合計|訂正後金額"
)
# Money that is plainly what was sold.
SALES = (
    "net sales|sales amount|net amount|line total|line amount|item total|revenue|turnover|takings"
    "|total sales|sale amount|gross sales|純売上|純売上高|売上|売上(税込)|売上高|売上高(税込)"
    "|売上金額|売上金額(税込)|売上額|売上合計|総売上|総売上高|税込売上|税抜売上|販売金額|明細金額"
    f"|商品合計金額|{translations('sales')}"
)
# Money that may be a unit price, a line's total or a receipt's.
_AMOUNTS = (
    "amount|金額|金額(税込)|税込金額|税抜金額|total price|transaction amount|money"
    f"|{translations('amount')}"
)
UNIT_PRICES = (
    f"unit price|price each|price per unit|単価|商品単価|販売単価|{translations('unit price')}"
)
# Usually the price of one unit, though some tills write the line's total under it.
USUALLY_UNIT_PRICES = "price|product price|item price|販売価格|価格|売価"

# The headers by kind of data, then by field.
COMMON_HEADERS: dict[str, dict[str, str]] = {
    "events": {
        "name": "event name|event|title|subject|summary|match|イベント名|イベント|件名|名称|公演名",
        "start": "start time|starts|kick-off|datetime|time|開始日時|開始時刻|開始時間|開始|開演",
        "end": "end time|ends|finish|終了日時|終了時刻|終了時間|終了|終演",
        "venue": "venue name|location|stadium|place|会場|会場名|場所|スタジアム",
        **_POSITION,
        "site": "site id|store id|store|shop|店舗ID|店舗コード|店舗",
        "attendance": "expected attendance|spectators|入場者数|来場者数|観客数|動員数",
        "issued": "announced|発表日時",
        "id": "event id|uid",
        "status": "cancelled|canceled|状態|ステータス|中止",
    },
    "sites": {
        "site": f"{_SITE_ID}|id|code|{_SITE}|{_SITE_NAME}",
        "name": f"{_SITE_NAME}|名称|名前|{_SITE}",
        **_POSITION,
        "cell": _CELL,
        "seats": "seat count|seating|number of seats|席数|座席数|客席数",
        "parking": "parking spaces|parking spots|駐車台数|駐車場台数|駐車場",
        "opens": (
            "open|opening time|open time|opens at|開店|開店時間|開店時刻|営業開始|営業開始時間"
        ),
        "closes": (
            "close|closing time|close time|closes at|閉店|閉店時間|閉店時刻|営業終了|営業終了時間"
        ),
        "closed_days": "days closed|closed on|定休日|休業日",
        "sales_per_staff_hour": (
            "sales per labor hour|sales per labour hour|splh|人時売上高|人時売上"
        ),
        "minimum_crew": "min crew|minimum staff|min staff|最低人数|最少人数|最低人員|最小人員",
    },
    "cells": {"cell": f"{_ANY_CELL}|id|code", **_POSITION},
    "population": {
        "time": f"{TIMESTAMP}|{_TIME_OF_DAY}",
        "date": f"{_DATE}|{TIMESTAMP}",
        "cell": _ANY_CELL,
        "population": (
            "pop|people|persons|headcount|count|人口|推計人口|滞在人口|滞留人口|人数|滞在者数"
        ),
        "age": "age|age group|年代|年齢|年齢層",
        "gender": "gender|sex|性別",
        "residence": "residence|居住地",
    },
    "weather": {
        "time": f"valid time|{TIMESTAMP}|observed at|観測日時|観測時刻|予報対象日時|{_TIME_OF_DAY}",
        "date": f"{_DATE}|{TIMESTAMP}",
        **_POSITION,
        "station": (
            "station|station name|station id|地点|地点名|観測所|観測所名|観測地点|観測所番号"
        ),
        "issued": (
            "issued at|issue time|run time|reference time|init time|発表日時|発表時刻|初期時刻"
        ),
        "temperature": (
            "temp|air temperature|temperature 2m|temp c|temperature c|気温|温度"
            f"|{translations('temperature')}"
        ),
        "dew_point": "dew point|dew|dwpt|dew point temperature|露点温度",
        "humidity": (
            "relative humidity|rh|rhum|relative humidity 2m|湿度|相対湿度"
            f"|{translations('humidity')}"
        ),
        "cloud": (
            f"cloud cover|clouds|cloudiness|total cloud cover|雲量|全雲量|{translations('cloud')}"
        ),
        "precipitation": (
            "precip|prcp|precip mm|precipitation mm|rain|rainfall|降水量|雨量|1時間降水量"
            f"|{translations('precipitation')}"
        ),
        "wind": f"wind speed|wind speed 10m|風速|平均風速|{translations('wind')}",
    },
    "pos": {
        "time": f"{TIMESTAMP}|{_SALE_TIMESTAMP}|{_SALE_TIME_OF_DAY}|{_TIME_OF_DAY}",
        "date": f"{_SALE_DATE}|{_DATE}|{BUSINESS_DATE}|{TIMESTAMP}|{_SALE_TIMESTAMP}|{DAY}",
        "site": f"{_SITE_ID}|{_SITE}|{_SITE_NAME}",
        "receipt": (
            "receipt id|receipt no|receipt number|receipt #|transaction id|transaction no"
            "|transaction number|transaction|order id|order no|order number|order #|ticket"
            "|ticket id|ticket no|ticket number|check id|check number|check #|invoice|invoice id"
            "|invoice no|invoice number|bill no|bill number|レシート番号|レシートno|レシートid"
            "|伝票番号|伝票no|伝票id|取引id|取引no|取引番号|会計id|会計no|会計番号|注文番号"
            f"|注文id|order ref|{translations('receipt')}"
        ),
        "item": (
            "item name|items|lineitem name|product|product name|menu item|article|商品名|商品"
            "|品名|品目|メニュー名|メニュー|アイテム|item id|item code|product id|product code"
            "|sku|商品コード|商品id|product group|category|部門名|部門|カテゴリ|カテゴリー"
            f"|{translations('item')}"
        ),
        "payment": (
            "payment method|payment type|payment mode|tender|tender type|支払方法|支払い方法"
            f"|決済方法|決済手段|支払種別|支払区分|{translations('payment')}"
        ),
        "sales": f"{SALES}|{_AMOUNTS}|{TOTALS}|{RECEIPT_TOTALS}|subtotal|小計|{CORRECTED_TOTALS}",
        "corrected": CORRECTED_TOTALS,
        "visitors": (
            "guests|guest count|number of guests|# of guests|covers|customers|customer count"
            "|number of customers|diners|pax|party size|客数|来客数|来店客数|来店者数|来店人数|人数"
            f"|{translations('visitors')}"
        ),
        "quantity": (
            "qty|items|units|units sold|quantity sold|qty sold|items sold|transaction qty"
            "|order quantity|数量|個数|点数|販売数|販売数量|販売点数|売上数量|売上点数|商品数"
            f"|注文数|注文数量|出数|{translations('quantity')}"
        ),
        "price": f"{UNIT_PRICES}|{USUALLY_UNIT_PRICES}|{translations('price')}",
        "discount": (
            "discounts|discount amount|値引|値引き|値引額|値引き額|割引|割引額|割引金額|値引金額"
            f"|{translations('discount')}"
        ),
        "parties": (
            "transactions|transaction count|number of transactions|orders|order count"
            "|number of orders|receipts|checks|groups|組数|客組数|会計数|取引数|会計件数|取引件数"
            "|伝票数"
        ),
        "promotion": (
            "promotions|promo|promotion amount|coupon amount|販促値引|販促値引額|クーポン値引"
        ),
        "takeaway_discount": (
            "takeout discount|to go discount|テイクアウト値引|テイクアウト割引|持ち帰り値引"
            "|持ち帰り割引"
        ),
        "zone": TIME_ZONE,
    },
}
