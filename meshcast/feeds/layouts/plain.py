"""The fallback layouts, for tables that match no vendor."""

from meshcast.feeds.layouts import field_names
from meshcast.feeds.layouts.languages import translations
from meshcast.feeds.layouts.layout import YES, Layout, RowRule
from meshcast.workspace.schema import POS, Kind

_NAME = "plain table"
_STATUS_HEADERS = (
    "status|type|transaction type|transaction status|order status|event type|receipt type"
    "|取引種別|取引区分|取引種類|区分|種別|状態|ステータス|売上区分|伝票区分"
    f"|payment status|{translations('status')}"
)
_VOID_FLAG_HEADERS = (
    "void|voided|is void|cancelled|canceled|is cancelled|取消|取消フラグ|取消区分|キャンセル"
    f"|{translations('void flag')}"
)
_VOID_VALUES = (
    "void|voided|cancel|cancelled|canceled|deleted|refunded|取消|取り消し|取消済|キャンセル|無効"
    f"|failed|declined|rejected|{translations('void')}"
)
_PLAIN_POS = Layout(
    name=_NAME,
    kind=POS,
    columns=field_names.COMMON_HEADERS[POS.name],
    voids=(
        RowRule(_VOID_FLAG_HEADERS, f"{YES}|{_VOID_VALUES}"),
        RowRule(_STATUS_HEADERS, _VOID_VALUES),
    ),
    refunds=(
        RowRule("refund|is refund|返品|返品フラグ", "true|yes|y|はい|○|返品"),
        RowRule(_STATUS_HEADERS, f"refund|return|返品|返金|払い戻し|{translations('refund')}"),
    ),
    receipt_totals=field_names.RECEIPT_TOTALS,
)


def plain_layout(kind: Kind) -> Layout:
    """The layout that finds a kind's fields by their common headers."""
    if kind.name == POS.name:
        return _PLAIN_POS
    return Layout(name=_NAME, kind=kind, columns=field_names.COMMON_HEADERS[kind.name])
