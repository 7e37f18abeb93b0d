"""The exports of SumUp, Shopify and Clover."""

from dataclasses import replace

from meshcast.feeds.layouts.layout import YES, Layout, RowRule
from meshcast.workspace.schema import POS

# SumUp translates its headers and values. Each list has English, German, French and Spanish.
_SUMUP_DATE = {"date": "Date|Datum|Fecha", "time": "Time|Zeit|Uhrzeit|Heure|Hora"}
_SUMUP_ID = (
    "Transaction ID|Transaktionsnummer|Transaktions-ID|Réf. transaction|ID de transaction"
    "|ID de transacción|ID de la transacción|Receipt Number"
)
_SUMUP_ITEM = "Description|Beschreibung|Descripción"
_SUMUP_TYPE = "Type|Typ|Tipo|Transaction type|Transaktionsart|Zahlungsart"
_SUMUP_REFUNDS = (RowRule(_SUMUP_TYPE, "refund|erstattung|rembours|reembolso", partial=True),)
_SUMUP_SALES = Layout(
    name="SumUp sales",
    kind=POS,
    signature="Quantity|Description|Price (Gross)",
    columns=_SUMUP_DATE
    | {
        "receipt": _SUMUP_ID,
        "item": _SUMUP_ITEM,
        "payment": "Payment Method|Zahlungsmethode|Moyen de paiement|Método de pago|Forma de pago",
        # This "price" is the total of the line.
        "sales": "Price (Gross)|Preis (brutto)|Prix (TTC)|Precio (bruto)",
        "quantity": "Quantity|Menge|Quantité|Cantidad",
        "discount": "Discount|Rabatt|Réduction|Descuento",
    },
    skipped=(RowRule(_SUMUP_ITEM, "tip|trinkgeld|pourboire|propina", description="tips"),),
    refunds=_SUMUP_REFUNDS,
    date_order="local",
)
_SUMUP_TRANSACTIONS = Layout(
    name="SumUp transactions",
    kind=POS,
    signature="Transaction ID|Status|Tip amount|Fee|Payout",
    columns=_SUMUP_DATE
    | {
        "receipt": _SUMUP_ID,
        "sales": "Total|Total amount|Betrag inkl. MwSt.",
        "tip": "Tip amount|Trinkgeldbetrag",
    },
    skipped=(RowRule(_SUMUP_TYPE, "payout|auszahlung", description="payouts"),),
    voids=(RowRule("Status", "failed|cancelled|fehlgeschlagen|abgebrochen|storniert"),),
    refunds=_SUMUP_REFUNDS,
    date_order="local",
)
_CLOVER_UNPAID = RowRule("Order Payment State", "open", description="orders that are not paid")

TILLS = (
    _SUMUP_SALES,
    replace(_SUMUP_SALES, signature="Menge|Beschreibung|Preis (brutto)"),
    replace(_SUMUP_SALES, signature="Quantité|Description|Prix (TTC)"),
    replace(_SUMUP_SALES, signature="Cantidad|Descripción|Precio (bruto)"),
    _SUMUP_TRANSACTIONS,
    replace(_SUMUP_TRANSACTIONS, signature="Transaktions-ID|Betrag inkl. MwSt.|Trinkgeldbetrag"),
    Layout(
        name="Shopify orders",
        kind=POS,
        signature="Name|Created at|Lineitem quantity|Lineitem name|Lineitem price",
        columns={
            "time": "Created at",
            "site": "Location",
            "receipt": "Name",  # the order's, such as #1001
            "item": "Lineitem name",
            "payment": "Payment Method",
            "sales": "Subtotal|Total",
            "refunded": "Refunded Amount",
            "quantity": "Lineitem quantity",
            "price": "Lineitem price",
            "discount": "Discount Amount",
        },
        voids=(
            RowRule("Financial Status", "voided|refunded|expired"),
            RowRule("Cancelled at", "", other_values=True),
        ),
        voids_whole_receipt=True,
        receipt_totals="Subtotal|Total",
    ),
    Layout(
        name="Clover line items",
        kind=POS,
        signature="Line Item Date|Order ID|Item Name",
        columns={
            "time": "Line Item Date",
            "receipt": "Order ID",
            "item": "Item Name",
            "sales": "Item Total|Total Revenue|Item Revenue",
            "discount": "Total Discount",
        },
        skipped=(_CLOVER_UNPAID,),
        voids=(RowRule("Refunded|Exchanged", YES),),
    ),
    Layout(
        name="Clover orders",
        kind=POS,
        signature="Order Date|Order ID|Order Total|Order Payment State",
        columns={
            "time": "Order Date",
            "receipt": "Order ID",
            "payment": "Tender",
            "sales": "Order Total",
            "tax": "Tax Amount",
            "refunded": "Refunds Total",
            "discount": "Discount",
        },
        skipped=(_CLOVER_UNPAID,),
    ),
    Layout(
        name="Clover payments",
        kind=POS,
        signature="Payment Date|Payment ID|Order ID|Amount|Result",
        columns={
            # Prefer the time of the order, so that these receipts match those of "Clover orders".
            "time": "Order Date|Payment Date",
            "receipt": "Order ID",
            "payment": "Tender",
            "sales": "Amount",
            "tax": "Tax Amount",
            "refunded": "Refund Amount",
        },
        skipped=(RowRule("Result", "success", "failed payments", other_values=True),),
    ),
)
