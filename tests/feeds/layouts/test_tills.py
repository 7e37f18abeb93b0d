"""Exports of tills. For a new till, add a sample export and an entry in `TILLS`."""

# ruff: noqa: E501
import re

import pytest

from meshcast import Workspace
from meshcast.feeds.layouts.detect import vendor_layout
from meshcast.feeds.layouts.vendors import VENDORS
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.history.daily import stored_days
from meshcast.workspace.schema import POS

AIR = """取引No,元取引No,取引日,取引時間,店舗番号,店舗名,取引種別,レジ担当者名,商品名,商品単価,商品数,商品合計金額,小計,合計,合計（10%標準）,現金
000500000000000000001,,2025/04/13,12:05:10,1,本店,会計,Aiko,定食,1000,2,2000,2300,2530,2530,2530
000500000000000000001,,2025/04/13,12:05:10,1,本店,会計,Aiko,お茶,300,1,300,2300,2530,2530,2530
000500000000000000002,,2025/04/13,12:05:40,1,本店,会計,Aiko,お茶,300,1,300,300,330,330,330
000500000000000000003,,2025/04/13,12:05:55,1,本店,会計,Aiko,お茶,300,1,300,300,330,330,330
000500000000000000004,000500000000000000002,2025/04/13,13:10:00,1,本店,返品,Aiko,お茶,300,1,300,300,330,330,330
000500000000000000005,,2025/04/13,14:00:00,1,本店,入金,Aiko,,,,,,5000,,5000
"""
SMAREGI = """取引ID,取引日時,取引区分,店舗ID,合計,客数,会員名,打消区分(0：通常、1：打消元レコード、2：打消レコード),取引明細ID,取引明細区分 （1：通常、2：返品、3：部門売り）,商品名,数量,値引き後計
1,2025/04/13 12:05:10,1,1,1170,2,Aiko,0,1,1,定食,1,1000
1,2025/04/13 12:05:10,1,1,1170,2,Aiko,0,2,1,お茶,1,300
2,2025/04/13 12:30:00,1,1,500,1,,1,1,1,定食,1,500
3,2025/04/13 13:00:00,1,1,-500,1,,2,1,1,定食,-1,-500
4,2025/04/13 13:10:00,1,1,-300,1,,0,1,2,お茶,1,300
5,2025/04/13 14:00:00,2,1,9000,,,0,,,,,
"""
SQUARE_ITEMS = """Date,Time,Time Zone,Category,Item,Qty,Gross Sales,Discounts,Net Sales,Tax,Transaction ID,Event Type,Location,Customer Name,Count,PAN Suffix
2025-04-13,00:10:00,Eastern Time (US & Canada),None,Latte,-1.0,-$7.00,$0.00,-$7.00,-$0.50,B,Refund,Main St,Aiko,-1,4242
2025-04-12,23:05:00,Eastern Time (US & Canada),None,Latte,1.0,$7.00,-$1.00,$6.00,$0.50,A,Payment,Main St,Aiko,1,4242
2025-04-12,23:05:00,Eastern Time (US & Canada),None,Latte,1.0,$7.00,-$1.00,$6.00,$0.50,A,Payment,Main St,Aiko,1,4242
"""
SQUARE_TRANSACTIONS = """Date,Time,Time Zone,Gross Sales,Discounts,Net Sales,Tax,Tip,Partial Refunds,Total Collected,Card Brand,Transaction ID,Staff Name,Event Type,Location
2025-04-13,00:10:00,Eastern Time (US & Canada),$0.00,$0.00,$0.00,$0.00,$0.00,-$7.00,-$7.00,Visa,B,Aiko,Refund,Main St
2025-04-12,23:05:00,Eastern Time (US & Canada),$14.00,-$2.00,$12.00,$1.00,$3.00,$0.00,$16.00,Visa,A,Aiko,Payment,Main St
"""
SQUARE_JAPAN = """日付,時間,タイムゾーン,アイテム,数量,純売上高,取引ID,イベントタイプ,店舗,担当者名
2025/04/13,12:05:00,Tokyo,定食,1,1000,A,支払い,本店,Aiko
2025/04/13,13:10:00,Tokyo,お茶,1,300,B,払い戻し,本店,Aiko
"""
TOAST_ITEMS = """Location,Order Id,Order #,Sent Date,Order Date,Server,Menu Item,Gross Price,Discnt,Net Price,Qty,Void?
Bistro,1300000015734303122,1,4/3/25 12:18 PM,4/3/25 12:05 PM,Aiko,Soup,18.00,0.00,18.00,2,false
Bistro,1300000015734303122,1,4/3/25 12:18 PM,4/3/25 12:05 PM,Aiko,Salad,18.00,0.00,18.00,1,false
Bistro,1300000015734303123,2,4/3/25 1:18 PM,4/3/25 1:17 PM,Aiko,Soup,9.00,0.00,9.00,1,true
"""
TOAST_ORDERS = """Location,Order Id,Order #,Opened,# of Guests,Server,Discount Amount,Amount,Tax,Tip,Total,Voided
Bistro,1300000015734303122,1,4/3/25 12:05 PM,2,Aiko,0.00,36.00,3.00,5.00,44.00,False
"""
TOAST_PAYMENTS = """Location,Payment Id,Order Id,Paid Date,Order Date,Amount,Refund Date,Refund Amount,Last 4 Card Digits
Bistro,71,1300000015734303122,4/3/25 1:00 PM,4/3/25 12:05 PM,39.00,4/3/25 2:00 PM,9.00,4242
Bistro,72,1300000015734303124,4/3/25 1:00 PM,4/3/25 12:05 PM,10.00,,,4242
"""
AIR_BILLS = """取引No,会計日,会計時間,合計,修正金額合計,修正後合計,人数,レジ担当者名,メニュー名,価格,注文数量
B1,2025/04/13,12:05:10,1300,0,1300,2,Aiko,定食,1000,1
B1,,,,,,,,お茶,300,1
B2,2025/04/13,13:10:00,30000,-29700,300,1,Aiko,お茶,300,100
"""
SUMUP = """Account,Date,Time,Type,Transaction ID,Quantity,Description,Price (Gross),Price (Net)
Aiko,13.04.25,12:05,Sales,T1,3,Bun,6.00,5.61
Aiko,13.04.25,12:05,Sales,T1,1,Tip,1.00,1.00
Aiko,13.04.25,13:10,Refund,T2,1,Bun,2.00,1.87
"""
SUMUP_TRANSACTIONS = """Date,Transaction ID,Transaction type,Status,Last 4 digits,Total,Tip amount,Fee,Payout
2025-04-13 12:05:00,T1,Sale,Successful,4242,7.00,1.00,0.12,6.88
2025-04-13 12:30:00,T3,Sale,Failed,4242,9.00,0.00,,
2025-04-13 13:00:00,T1,Payout,Paid,4242,7.00,1.00,0.12,6.88
"""
SHOPIFY = """Name,Financial Status,Subtotal,Total,Created at,Lineitem quantity,Lineitem name,Lineitem price,Billing Name,Cancelled at,Refunded Amount,Location
#1,paid,14.00,15.40,2025-04-13 12:05:10 +0900,2,Bun,4.00,Aiko,,0.00,Pier
#1,,,,2025-04-13 12:05:10 +0900,1,Pie,6.00,,,,
#2,paid,10.00,11.00,2025-04-13 12:30:00 +0900,1,Bun,4.00,Aiko,2025-04-13 12:40:00 +0900,0.00,Pier
#2,,,,2025-04-13 12:30:00 +0900,1,Pie,6.00,,,,
#3,partially_refunded,12.00,13.20,2025-04-13 13:10:00 +0900,2,Pie,6.00,Aiko,,6.00,Pier
"""
CLOVER_ITEMS = """Line Item Date,Order Employee Name,Order ID,Item Name,Item Revenue,Item Total,Tax Amount,Refunded,Order Payment State
12-Apr-2025 11:05 PM EDT,Aiko,A,Pie,6.00,5.00,0.50,false,Paid
12-Apr-2025 11:05 PM EDT,Aiko,A,Bun,5.00,5.00,0.50,false,Paid
12-Apr-2025 11:30 PM EDT,Aiko,B,Pie,6.00,6.00,0.60,true,Paid
12-Apr-2025 11:40 PM EDT,Aiko,C,Pie,6.00,6.00,0.60,false,Open
"""
CLOVER_ORDERS = """Order Date,Order ID,Order Employee Name,Tax Amount,Tip,Order Total,Refunds Total,Tender,Order Payment State
12-Apr-2025 09:05 PM CST,A,Aiko,1.00,2.00,11.00,0.00,Credit Card,Paid
12-Apr-2025 09:30 PM CST,B,Aiko,0.60,,6.60,6.60,Cash,Refunded
12-Apr-2025 09:40 PM CST,C,Aiko,0.60,,6.60,0.00,,Open
"""
CLOVER_PAYMENTS = """Payment Date,Payment ID,Tender,Card Brand,Card Number,Amount,Tax Amount,Order ID,Order Date,Result
13-Apr-2025 12:15 AM EDT,P1,Credit Card,Visa,4242,11.00,1.00,A,12-Apr-2025 11:05 PM EDT,FAIL
13-Apr-2025 12:16 AM EDT,P2,Credit Card,Visa,4242,11.00,1.00,A,12-Apr-2025 11:05 PM EDT,SUCCESS
"""
UBER_PAYMENTS = """Store Name,Order ID,Order Status,Order Date,Order Accept Time,Sales (excl. tax),Tax on Sales,Sales (incl. tax),Other payments,Total payout
Pier,A1B2C,Completed,4/13/25,12:05 PM,20.00,2.00,22.00,0,16.00
Pier,A1B2C,Refund,4/13/25,12:05 PM,0.00,0.00,0.00,0,-4.00
Pier,D3E4F,Cancelled,4/13/25,12:30 PM,15.00,1.50,16.50,0,0
Pier,A5B6C,Unfulfilled,4/13/25,,9.00,0.90,9.90,0,0
Pier,,,4/13/25,,0,0,0,-30.00,-30.00
"""
UBER_HISTORY = """Store,Order ID,Order Status,Ticket Size,Time Customer Ordered,Time Merchant Accepted
Pier,A1B2C,completed,20.00,2025-04-13 12:04:00.000,2025-04-13 12:05:10.000
Pier,D3E4F,canceled,15.00,2025-04-13 12:29:00.000,2025-04-13 12:30:00.000
Pier,A5B6C,unfulfilled,9.00,2025-04-13 13:00:00.000,
"""
DOORDASH = """Timestamp UTC time,Timestamp local date,Timestamp local time,Store name,Transaction type,DoorDash order ID,Final order status,Subtotal,Commission,Net total
2025-04-13 03:05:10,2025-04-13,2025-04-13 12:05:10.25,Pier,Order,a1,Delivered,30.00,-7.50,22.50
2025-04-13 03:30:00,2025-04-13,2025-04-13 12:30:00.00,Pier,Order,b2,Cancelled,12.00,0.00,0.00
2025-04-13 04:00:00,2025-04-13,2025-04-13 13:00:00.00,Pier,Error Charge,a1,,0.00,0.00,-5.00
2025-04-13 05:00:00,2025-04-13,2025-04-13 14:00:00.00,Pier,Fee,,,0.00,0.00,-6.00
"""
DOORDASH_ORDERS = """DoorDash Order ID,Store Name,Order Placed Date,Order Placed Time,Was Cancelled,Subtotal
a1,Pier,2025-04-13,12:05:10,false,30.00
b2,Pier,2025-04-13,12:30:00,true,12.00
"""
GRUBHUB = """order_number,transaction_date,transaction_time_local,order_time_zone,store_number,transaction_type,subtotal
1,2025-04-12,11:05:00 PM,America/New_York,S1,Prepaid Order,25.00
2,2025-04-12,11:30:00 PM,America/New_York,S1,Prepaid Order,18.00
2,2025-04-13,12:01:00 AM,America/New_York,S1,Cancellation,-18.00
1,2025-04-13,12:10:00 AM,America/New_York,S1,Prepaid Order Adjustment,-5.00
,2025-04-13,,America/New_York,S1,Advertising,0.00
"""
# By the name of the layout: a sample export, and its net sales by "month-day hour" in Tokyo.
# Samples have "Aiko", "4242" or "Visa" in their personal columns, which must never be stored.
TILLS = {
    "Airレジ journal": (AIR, {"04-13 12": 3190, "04-13 13": -330}),
    "スマレジ transactions": (SMAREGI, {"04-13 12": 1170, "04-13 13": -300}),
    "Square items": (SQUARE_ITEMS, {"04-13 12": 12, "04-13 13": -7}),
    "Square transactions": (SQUARE_TRANSACTIONS, {"04-13 12": 12, "04-13 13": -7}),
    "Square Japan": (SQUARE_JAPAN, {"04-13 12": 1000, "04-13 13": -300}),
    "Toast items": (TOAST_ITEMS, {"04-03 12": 36}),
    "Toast orders": (TOAST_ORDERS, {"04-03 12": 36}),
    "Toast payments, for their refunds": (TOAST_PAYMENTS, {"04-03 14": -9}),
    "Airレジ 会計明細": (AIR_BILLS, {"04-13 12": 1300, "04-13 13": 300}),
    "SumUp sales": (SUMUP, {"04-13 12": 6, "04-13 13": -2}),
    "SumUp transactions": (SUMUP_TRANSACTIONS, {"04-13 12": 6}),
    "Shopify orders": (SHOPIFY, {"04-13 12": 14, "04-13 13": 6}),
    "Clover line items": (CLOVER_ITEMS, {"04-13 12": 10}),
    "Clover orders": (CLOVER_ORDERS, {"04-13 12": 10}),
    "Clover payments": (CLOVER_PAYMENTS, {"04-13 12": 10}),
    "Uber Eats payments": (UBER_PAYMENTS, {"04-13 12": 20}),
    "Uber Eats order history": (UBER_HISTORY, {"04-13 12": 20}),
    "DoorDash transactions": (DOORDASH, {"04-13 12": 30}),
    "DoorDash orders": (DOORDASH_ORDERS, {"04-13 12": 30}),
    "Grubhub transactions": (GRUBHUB, {"04-13 12": 25, "04-13 13": -5}),
}


def resaved_by_excel(text):
    """The export after Excel has saved it: long ids become 5E+17, and times lose their seconds."""
    text = re.sub(r"\b\d{16,}\b", lambda id_: f"{int(id_[0]):.5E}".replace(".00000", ""), text)
    return re.sub(r"(\d\d:\d\d):\d\d", r"\1", text)


def sales_by_hour(rows):
    return rows.groupby(rows["time"].str[5:13])["sales"].sum().to_dict()


def test_every_till_layout_has_a_sample():
    tills = {layout.name for layout in VENDORS if layout.kind is POS and not layout.refusal}
    assert set(TILLS) == tills


@pytest.mark.parametrize("till", TILLS)
def test_each_till_is_recognised_by_its_header(till):
    content, _ = TILLS[till]
    header = content.splitlines()[0].split(",")
    assert vendor_layout(header).name == till


@pytest.mark.parametrize("resave", [str, resaved_by_excel])
@pytest.mark.parametrize("till", TILLS)
def test_each_till_gives_its_net_sales_and_nothing_personal(read, till, resave):
    content, expected = TILLS[till]
    rows = read(resave(content).encode("cp932"), site="a")
    assert sales_by_hour(rows) == expected
    assert not re.search("Aiko|4242|Visa", rows.drop(columns="receipt").to_csv())


def test_a_receipt_total_is_shared_among_its_items_and_guests_count_once(read):
    rows = read(SMAREGI).set_index(["receipt", "item"]).loc["1"]
    assert rows["sales"].to_dict() == {"お茶": 270, "定食": 900}
    assert rows["visitors"].sum() == 2


def test_each_item_of_a_shopify_order_has_its_own_sales_and_the_orders_site(read):
    rows = read(SHOPIFY)
    assert rows[["site", "item", "sales"]].to_numpy().tolist()[:2] == [
        ["Pier", "Bun", 8],
        ["Pier", "Pie", 6],
    ]


@pytest.mark.parametrize(
    "content",
    [
        'Datum,Typ,Transaktionsnummer,Menge,Beschreibung,Preis (brutto),Preis (netto)\n"13.04.2025, 12:05",Verkauf,T1,3,Brezel,"6,00","5,61"\n',
        'Date,Type,Réf. transaction,Quantité,Description,Prix (TTC),Prix (HT)\n13 avr. 2025 12:05,Vente,T1,3,Flan,"6,00","5,45"\n',
    ],
)
def test_sumup_in_other_languages(read, content):
    assert sales_by_hour(read(content, site="a")) == {"04-13 12": 6}


def test_uber_eats_in_chinese(read):
    content = "餐厅名称,订单号,订单状态,订单日期,订单接受时间,销售额（不含税费）,收入总额\n"
    content += "店,X1,已完成,2025-04-13,12:05 PM,10,7\n店,X2,已取消,2025-04-13,12:15 PM,12,0\n"
    assert sales_by_hour(read(content + "店,,,2025-04-13,,0,-20\n")) == {"04-13 12": 10}


def test_the_line_of_descriptions_above_ubers_header_is_passed_over(read):
    descriptions = ",".join(f"What column {n} of the order means" for n in range(10))
    assert sales_by_hour(read(f"{descriptions}\n{UBER_PAYMENTS}")) == {"04-13 12": 20}


@pytest.mark.parametrize(
    "till", ["time,sales\n2025-04-13 12:00,100\n", "time,receipt,sales\n2025-04-13 12:05,a1,100\n"]
)
def test_delivery_adds_to_the_till_and_two_reports_of_one_service_do_not(load, till):
    for content in (till, UBER_PAYMENTS, UBER_HISTORY, DOORDASH, DOORDASH_ORDERS, till):
        rows = load(content, site="a")
    assert rows["sales"].sum() == 150


def test_delivery_adds_to_a_daily_total(load, tmp_path):
    for content in ("date,sales\n2025-04-13,100\n", DOORDASH):
        load(content, site="a")
    assert stored_days(WorkspaceDir(tmp_path / "w"))["sales"].tolist() == [130]


def test_only_a_named_channel_adds_to_the_till(load):
    content = "time,Sales Channel,sales\n2025-04-13 12:00,{},100\n"
    load(content.format("Dine in"), site="a")
    assert load(content.format("Counter"), site="a")["sales"].sum() == 100
    assert load(content.format("Wolt"), site="a", channel="wolt")["sales"].sum() == 200


def test_columns_named_like_the_fields_of_messages_keep_their_meaning(read):
    content = "time,receipt,sales,void,updated\n"
    content += "2025-04-13 12:05,1,100,no,by Aiko\n2025-04-13 12:06,2,50,yes,\n"
    rows = read(content, site="a")
    assert rows["sales"].tolist() == [100]
    assert not {"void", "updated"} & set(rows)


def test_discounts_are_stored_as_positive_amounts(read):
    assert read(SQUARE_ITEMS)["discount"].tolist() == [1, 1, 0]


def test_a_whole_toast_folder_counts_each_sale_once(read, write, tmp_path):
    modifiers = TOAST_ITEMS.replace("Menu Item", "Modifier")
    for name, content in enumerate([TOAST_ITEMS, modifiers, TOAST_ORDERS, TOAST_PAYMENTS]):
        write(content, f"toast/{name}.csv")
    assert sales_by_hour(read(tmp_path / "toast")) == {"04-03 12": 36, "04-03 14": -9}


@pytest.mark.parametrize("order", [1, -1])
def test_an_export_and_its_copy_from_excel_are_the_same_sales(load, order):
    for content in [AIR, resaved_by_excel(AIR)][::order]:
        rows = load(content)
    assert rows["sales"].sum() == 2860


def test_a_receipt_that_was_voided_since_the_last_export_is_removed(load, empty, tmp_path):
    load(TOAST_ITEMS.replace("true", "false"))
    assert load(TOAST_ITEMS)["sales"].sum() == 36
    empty.import_data("pos", tmp_path.joinpath("sales.csv"))
    (tmp_path / "void.csv").write_text(TOAST_ITEMS.replace("false", "true"))
    assert empty.import_data("pos", tmp_path / "void.csv") == 0
    assert WorkspaceDir(tmp_path / "w").history.extent(POS) is None


def test_the_site_flag_renames_a_tills_only_shop_but_never_merges_two(read, refusal):
    assert set(read(SQUARE_ITEMS, site="cafe")["site"]) == {"cafe"}
    assert "several sites" in refusal(SQUARE_ITEMS.replace("Main St", "Pier", 1), site="cafe")


@pytest.mark.parametrize(
    ("header", "lines", "total"),
    [
        ("ticket,item,total", "1,tea,900|1,bun,900|2,tea,400", 1300),
        ("ticket,item,total", "1,tea,400|1,tea,400|2,bun,500", 1300),
        ("ticket,item,total", "1,tea,400|1,bun,400|2,tea,400|2,pie,500", 1700),
        ("ticket,item,amount", "1,tea,400|1,bun,400|2,pie,500", 1300),
        ("ticket,item,sales", "|".join(f"{n},tea,{n}|{n},bun,{n}" for n in range(1, 6)), 15),
        ("ticket,item,sales", "|".join(f"{n},tea,100|{n},bun,100" for n in range(1, 6)), 1000),
        ("ticket,item,qty,price,total", "1,tea,1,400,400|1,bun,1,400,400", 800),
        ("ticket,item,qty,price,sales", "1,tea,1,400,880|1,bun,1,400,880", 880),
        ("ticket,item,qty,price,total", "1,tea,1,400,800|1,bun,1,400,|2,tea,2,400,", 1600),
        ("ticket,item,order total", "1,tea,800|1,tea,800", 800),
        ("item,qty,price,total", "tea,1,400,900|bun,1,500,900", 900),
        ("item,qty,price,total", "tea,1,400,900|bun,1,500,", 900),
        ("item,qty,price", "tea,3,400|tea,-1,-400", 800),
        ("item,qty,sales", "tea,3,1200|tea,-1,400", 800),
        ("item,price", "tea,400|tea,400", 800),
        ("ticket,item,sales", "1,tea,400|1,bun,500|1,小計,900", 900),
        ("ticket,status,sales", "1,paid,400|2,VOID,500|3,Refund,100|4,refund,-50", 250),
        ("ticket,status,sales", "1,paid,400|2,paid,500|2,void,-500", 400),
        ("ticket,取消フラグ,sales", "1,0,400|2,1,500|3,1,-500", 400),
    ],
)
def test_amounts_of_an_unknown_till(read, header, lines, total):
    content = f"time,{header}\n" + "".join(
        f"2025-04-13 12:05,{line}\n" for line in lines.split("|")
    )
    assert read(content, site="a")["sales"].sum() == total


def test_lines_without_any_amount_are_one_unit_each(read, refusal):
    content = "TransactionNo,Items,DateTime,Daypart\n" + "1,Bread,2025-04-13 09:58:11,Morning\n" * 2
    assert read(content, site="a")["quantity"].tolist() == [1, 1]
    assert "--column sales=" in refusal(content.replace("Morning", "2.50"), site="a")


@pytest.mark.parametrize(
    "content",
    [
        "会計ID,会計日,会計時間,店舗,合計,メニュー名,価格,注文数量\n1,2025/4/13,12:05,a,990,茶,400,1\n,,,,,菓子,500,1\n",
        "日付,時刻,店舗,売上\n2025/4/13,12:05,a,440\n,12:30,,550\n",
    ],
)
def test_blank_details_are_filled_from_the_row_above(read, content):
    rows = read(content)
    assert sales_by_hour(rows) == {"04-13 12": 990}
    assert rows["sales"].tolist() == [440, 550]


def test_midnight_in_a_date_column_is_a_daily_total(read):
    assert read("date,site,sales\n2025-04-13T00:00:00+09:00,a,1\n")["grain"].tolist() == ["day"]


def test_lines_with_only_a_date_are_added_up(read):
    rows = read("date,item,qty,unit price\n" + "2025-04-13,tea,1,400\n" * 2, site="a")
    assert rows[["grain", "sales", "quantity"]].to_numpy().tolist() == [["day", 800, 2]]


def test_overlapping_exports_in_one_file_count_once(read):
    assert sales_by_hour(read(SQUARE_ITEMS + SQUARE_ITEMS)) == TILLS["Square items"][1]


def test_a_page_header_inside_a_receipt_loses_no_line(read):
    header, *lines = SQUARE_ITEMS.splitlines()
    assert (
        sales_by_hour(read("\n".join([header, *lines[:2], header, lines[2]])))
        == TILLS["Square items"][1]
    )


def test_card_digits_are_not_stored_with_the_payment(read):
    rows = read("time,payment method,sales\n2025-04-13 12:05,VISA ****4242,5\n", site="a")
    assert rows["payment"].tolist() == ["VISA"]


@pytest.mark.real_data
def test_the_bakery_needs_only_its_site(real_data, tmp_path):
    workspace = Workspace.init(tmp_path / "w", timezone="Europe/Paris", country="FR")
    path = real_data / "receipts/french_bakery.csv.zip"
    assert workspace.import_data("pos", path, site="bakery") == 234_005
    assert workspace.export("pos")["sales"].sum() == pytest.approx(558_640.85, abs=0.005)


@pytest.mark.real_data
def test_the_flower_shops_original_equals_its_tidy_copy(real_data, read):
    columns = {"sales": "CutFlowers..Commodity"}
    wide = read(real_data / "daily/flower_shop_raw.csv", site="shop", columns=columns)
    assert wide.equals(read(real_data / "daily/flower_shop_pos.csv"))
