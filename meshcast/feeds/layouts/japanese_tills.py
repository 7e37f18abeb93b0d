"""The exports of tills that are sold only in Japan."""

from dataclasses import replace

from meshcast.feeds.layouts.layout import Layout, RowRule
from meshcast.workspace.schema import POS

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
    skipped=(
        RowRule("取引区分", "1|通常", description="rows that are not sales", other_values=True),
    ),
    voids=(RowRule("取消区分|打消区分", "0|通常", other_values=True),),
    refunds=(RowRule("取引明細区分", "2|返品"),),
    receipt_totals="合計",
)

JAPANESE_TILLS = (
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
        skipped=(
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
    Layout(
        name="Airレジ 会計明細",
        kind=POS,
        signature="取引No|会計日|会計時間|合計|修正後合計",
        columns={
            "date": "会計日",
            "time": "会計時間",
            "site": "店舗名|店舗",
            "receipt": "取引No",
            "item": "メニュー名|商品名",
            "sales": "合計",
            "corrected": "修正後合計",
            "quantity": "注文数量|数量",
            "price": "価格|単価",
            "visitors": "人数|客数",
            "discount": "個別割引/割増合計額",
        },
        receipt_totals="合計",
    ),
    _SMAREGI,
    replace(_SMAREGI, signature="取引ID|取引日時|打消区分"),  # an export without 取引明細ID
)
