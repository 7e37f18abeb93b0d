"""Square: orders from the Orders API, as net sales without tax, tips, charges and gift cards."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import cache
from typing import Annotated, Any, Literal

import httpx
import msgspec
import pandas as pd
from babel.numbers import get_currency_precision

from meshcast.clock import DAY
from meshcast.sources.failures import Reason, SourceError
from meshcast.sources.http import AccessToken, Reply
from meshcast.sources.source import Context
from meshcast.sources.tills.locations import Location, Period
from meshcast.sources.tills.receipts import Receipt, ReceiptLine
from meshcast.sources.tills.till import ChangedReceipts, Till

API_VERSION = "2025-08-20"  # that of the specification which the tests check against
PAGE_SIZE = 1000  # the most that Square allows
_MOST_RESTARTS = 3  # of a search whose cursor expires, without getting any further
_RENEWAL_SECONDS = 7 * 86_400  # Square asks for an OAuth token to be renewed weekly
_WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")

_Time = Annotated[datetime, msgspec.Meta(tz=True)]


class _Money(msgspec.Struct):
    amount: int | None = None  # in the currency's smallest unit
    currency: str = "USD"


class _Item(msgspec.Struct):
    """A line that was sold or returned."""

    quantity: float
    name: str | None = None
    item_type: str | None = None
    base_price_money: _Money | None = None
    total_money: _Money | None = None
    total_tax_money: _Money | None = None
    total_discount_money: _Money | None = None
    total_service_charge_money: _Money | None = None


class _Amounts(msgspec.Struct):
    total_money: _Money | None = None
    tax_money: _Money | None = None
    tip_money: _Money | None = None
    service_charge_money: _Money | None = None

    def net(self) -> float:
        extras = (self.tax_money, self.tip_money, self.service_charge_money)
        return _net(self.total_money, *extras)


class _Return(msgspec.Struct):
    return_line_items: list[_Item] | None = None
    return_amounts: _Amounts | None = None


class _Tender(msgspec.Struct):
    """Only counted. Its fields are the card's and the customer's."""


class _Order(msgspec.Struct):
    id: str
    location_id: str
    created_at: _Time
    updated_at: _Time
    state: Literal["OPEN", "COMPLETED", "CANCELED", "DRAFT"]
    line_items: list[_Item] | None = None
    returns: list[_Return] | None = None
    return_amounts: _Amounts | None = None
    tenders: list[_Tender] | None = None
    total_money: _Money | None = None
    total_tax_money: _Money | None = None
    total_tip_money: _Money | None = None
    total_service_charge_money: _Money | None = None


class _Error(msgspec.Struct):
    code: str = ""


class _Orders(msgspec.Struct):
    orders: list[_Order] | None = None
    cursor: str | None = None
    errors: list[_Error] | None = None


class _Coordinates(msgspec.Struct):
    latitude: float | None = None
    longitude: float | None = None


class _Period(msgspec.Struct):
    day_of_week: str | None = None
    start_local_time: str | None = None
    end_local_time: str | None = None


class _Hours(msgspec.Struct):
    periods: list[_Period] | None = None


class _Location(msgspec.Struct):
    id: str
    name: str | None = None
    status: str | None = None
    timezone: str | None = None
    currency: str | None = None
    coordinates: _Coordinates | None = None
    business_hours: _Hours | None = None


class _Locations(msgspec.Struct):
    locations: list[_Location]


class _Token(msgspec.Struct):
    access_token: str


class Square(Till):
    """Reads with a personal access token, or with an OAuth token that it renews."""

    locations_per_request = 10
    longest_range = 366 * DAY  # Square sets no limit

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.http.headers["Square-Version"] = API_VERSION
        self.http.log_in = self._log_in

    def locations(self) -> list[Location]:
        return [
            _location(found) for found in self.http.get("/v2/locations").parse(_Locations).locations
        ]

    def changes(
        self, locations: Sequence[str], start: pd.Timestamp, end: pd.Timestamp
    ) -> Iterator[ChangedReceipts]:
        search = _search(locations, start, end)
        reached: datetime = start
        restarts: list[datetime] = []
        cursors: list[str] = []
        while True:
            body = search | {"cursor": cursors[-1]} if cursors else search
            reply = self.http.request(
                "POST", "/v2/orders/search", json=body, accept=(httpx.codes.BAD_REQUEST,)
            )
            if cursors and _has_expired_cursor(reply) and restarts.count(reached) < _MOST_RESTARTS:
                restarts.append(reached)
                search = _search(locations, reached, end)
                cursors = []
                continue
            page = self._orders(reply)
            if page.orders:
                reached = page.orders[-1].updated_at
                receipts = (_receipt(order) for order in page.orders)
                yield ChangedReceipts([receipt for receipt in receipts if receipt], reached)
            if not page.cursor:
                return
            if page.cursor in cursors:
                raise SourceError(Reason.BAD_REPLY, "Square gives the same page again and again.")
            cursors.append(page.cursor)

    def _orders(self, reply: Reply) -> _Orders:
        if reply.status == httpx.codes.BAD_REQUEST:
            raise self.http.refusal(reply)
        page = reply.parse(_Orders)
        if page.errors:
            raise self.http.refusal(reply)
        # No orders is written `{}`. Orders under another name must not pass for a quiet hour.
        if page.orders is None:
            fields = reply.parse(dict[str, Any])
            if others := [key for key, value in fields.items() if value and key != "cursor"]:
                raise SourceError(Reason.BAD_REPLY, f"The reply has {others[0]} and no orders.")
        return page

    def _log_in(self) -> AccessToken:
        context = self.context
        oauth = [
            context.options[name]
            for name in ("client_id", "client_secret_env", "refresh_token_env")
        ]
        if not any(oauth):
            return AccessToken(context.secret())
        if not all(oauth):
            cause = "OAuth needs all of --client-id, --client-secret-env and --refresh-token-env."
            raise SourceError(Reason.SETTINGS, cause)
        grant = {
            "grant_type": "refresh_token",
            "client_id": context.options["client_id"],
            "client_secret": context.secret("client_secret_env"),
            "refresh_token": context.secret("refresh_token_env"),
        }
        reply = self.http.request("POST", "/oauth2/token", json=grant, bearer=False)
        return AccessToken(reply.parse(_Token).access_token, _RENEWAL_SECONDS)


def _search(locations: Sequence[str], start: datetime, end: datetime) -> dict[str, Any]:
    span = {
        "start_at": start.isoformat(timespec="milliseconds"),
        "end_at": end.isoformat(timespec="milliseconds"),
    }
    return {
        "location_ids": list(locations),
        "limit": PAGE_SIZE,
        "query": {
            "filter": {"date_time_filter": {"updated_at": span}},
            "sort": {"sort_field": "UPDATED_AT", "sort_order": "ASC"},
        },
    }


def _has_expired_cursor(reply: Reply) -> bool:
    if reply.status != httpx.codes.BAD_REQUEST:
        return False
    return any(error.code == "INVALID_CURSOR" for error in reply.parse(_Orders).errors or ())


def _location(found: _Location) -> Location:
    position = found.coordinates or _Coordinates()
    periods = [
        Period(_WEEKDAYS.index(day), period.start_local_time or "", period.end_local_time or "")
        for period in (found.business_hours or _Hours()).periods or ()
        if (day := period.day_of_week) in _WEEKDAYS
    ]
    return Location(
        id=found.id,
        name=(found.name or "").strip() or found.id,
        trades=found.status != "INACTIVE",
        lat=position.latitude,
        lon=position.longitude,
        timezone=found.timezone,
        currency=found.currency,
        periods=periods,
    )


def _receipt(order: _Order) -> Receipt | None:
    """None for an order that is not a sale yet. A paid one stays open until it is handed over."""
    if order.state == "DRAFT" or (order.state == "OPEN" and not (order.tenders or order.returns)):
        return None
    lines = [] if order.state == "CANCELED" else [*_sold(order), *_returned(order)]
    return Receipt(order.location_id, order.id, order.created_at, order.updated_at, lines)


def _sold(order: _Order) -> list[ReceiptLine]:
    if order.line_items:
        return [_line(item) for item in order.line_items if item.item_type != "GIFT_CARD"]
    extras = (order.total_tax_money, order.total_tip_money, order.total_service_charge_money)
    net = _net(order.total_money, *extras)
    return [ReceiptLine(None, net)] if net and not (order.returns or order.return_amounts) else []


def _returned(order: _Order) -> list[ReceiptLine]:
    """A refund is an order of its own. One by amount names no item."""
    returns = order.returns or []
    lines = [
        _as_refund(_line(item))
        for part in returns
        for item in part.return_line_items or ()
        if item.item_type != "GIFT_CARD"
    ]
    amounts = [part.return_amounts for part in returns if not part.return_line_items]
    if not any(amounts) and not any(part.return_line_items for part in returns):
        amounts = [order.return_amounts]
    return lines + [ReceiptLine(None, -abs(part.net())) for part in amounts if part and part.net()]


def _line(item: _Item) -> ReceiptLine:
    if item.total_money is None:
        raise SourceError(Reason.BAD_REPLY, "The reply has an order's line without total_money.")
    return ReceiptLine(
        item=(item.name or "").strip() or None,
        sales=_net(item.total_money, item.total_tax_money, item.total_service_charge_money),
        quantity=item.quantity,
        price=_net(item.base_price_money) if item.base_price_money else None,
        discount=_net(item.total_discount_money),
    )


def _as_refund(line: ReceiptLine) -> ReceiptLine:
    quantity = -abs(line.quantity) if line.item and line.quantity else None
    return ReceiptLine(line.item, -abs(line.sales), quantity, line.price)


def _net(total: _Money | None, *deductions: _Money | None) -> float:
    """`total` less `deductions`, in whole units of its currency."""
    if total is None:
        return 0.0
    deducted = sum(money.amount or 0 for money in deductions if money)
    return ((total.amount or 0) - deducted) / _smallest_units(total.currency)


@cache
def _smallest_units(currency: str) -> int:
    """How many make one whole unit: 100 for dollars, 1 for yen."""
    return int(10 ** get_currency_precision(currency))
