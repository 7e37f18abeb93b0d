"""Toast: orders from the orders API, as net sales without tax, gratuities and gift cards."""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from itertools import count
from typing import Annotated
from urllib.parse import quote

import httpx
import msgspec
import pandas as pd

from meshcast.clock import DAY
from meshcast.sources.failures import Reason, SourceError
from meshcast.sources.http import AccessToken
from meshcast.sources.source import Context
from meshcast.sources.tills.locations import Location, Period
from meshcast.sources.tills.receipts import Receipt, ReceiptLine
from meshcast.sources.tills.till import ChangedReceipts, Till

PAGE_SIZE = 100  # the most that Toast allows
REQUESTS_PER_SECOND = 4.5  # under the limit of 5 for a location's orders
# Toast asks for this pause between calls for history. It is kept with Toast's own hosts.
_HISTORY_PAUSE_SECONDS = 5
_HISTORY_AGE = 7 * DAY
_TOAST_DOMAIN = ".toasttab.com"
_LOGINS_PER_HOUR = 2  # Toast's limit
_RESTAURANT_HEADER = "Toast-Restaurant-External-ID"
_NOT_SALES = ("HOUSE_ACCOUNT_PAY_BALANCE", "TOAST_CARD_SELL", "TOAST_CARD_RELOAD")
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")

_Time = Annotated[datetime, msgspec.Meta(tz=True)]


class _Refund(msgspec.Struct, rename="camel"):
    refund_amount: float | None = None  # on a selection or a charge it is without tax
    refund_date: _Time | None = None  # on a payment only


class _Selection(msgspec.Struct, rename="camel"):
    price: float | None = None  # after all discounts, for the whole quantity and with its modifiers
    display_name: str | None = None
    quantity: float | None = None
    pre_discount_price: float | None = None
    selection_type: str | None = None
    deferred: bool | None = None
    voided: bool | None = None
    refund_details: _Refund | None = None

    @property
    def is_sale(self) -> bool:
        return not self.deferred and self.selection_type not in _NOT_SALES

    @property
    def item(self) -> str | None:
        """None for a special request, whose name is free text that may be about the guest."""
        if self.selection_type == "SPECIAL_REQUEST":
            return None
        return (self.display_name or "").strip() or None


class _ServiceCharge(msgspec.Struct, rename="camel"):
    charge_amount: float | None = None
    gratuity: bool | None = None
    refund_details: _Refund | None = None


class _Payment(msgspec.Struct):
    refund: _Refund | None = None


class _Check(msgspec.Struct, rename="camel"):
    guid: str | None = None
    amount: float | None = None
    voided: bool | None = None
    deleted: bool | None = None
    selections: list[_Selection] | None = None
    applied_service_charges: list[_ServiceCharge] | None = None
    payments: list[_Payment] | None = None


class _Order(msgspec.Struct, rename="camel"):
    guid: str
    opened_date: _Time
    modified_date: _Time
    checks: list[_Check] | msgspec.UnsetType | None = msgspec.UNSET
    number_of_guests: float | None = None
    voided: bool | None = None
    deleted: bool | None = None
    excess_food: bool | None = None
    created_in_test_mode: bool | None = None


class _General(msgspec.Struct, rename="camel"):
    name: str | None = None
    location_name: str | None = None
    time_zone: str | None = None
    currency_code: str | None = None


class _Position(msgspec.Struct):
    latitude: float | None = None
    longitude: float | None = None


class _DaySchedule(msgspec.Struct, rename="camel"):
    open_time: str | None = None
    close_time: str | None = None


class _Schedules(msgspec.Struct, rename="camel"):
    day_schedules: dict[str, _DaySchedule] | None = None
    week_schedule: dict[str, str | None] | None = None  # by weekday, a key of `day_schedules`


class _Restaurant(msgspec.Struct):
    general: _General
    location: _Position | None = None
    schedules: _Schedules | None = None


class _Access(msgspec.Struct, rename="camel"):
    restaurant_guid: str
    deleted: bool | None = None


class _Token(msgspec.Struct, rename="camel"):
    access_token: str
    expires_in: float = 3600


class _Login(msgspec.Struct):
    token: _Token


class Toast(Till):
    """Reads with standard API access, one restaurant at a time, on one token for them all."""

    locations_per_request = 1
    longest_range = 28 * DAY  # Toast asks for a month at most

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.http.requests_per_second = REQUESTS_PER_SECOND
        self.http.log_in = self._log_in
        # When the last logins were tried, on the monotonic clock, unless orders came after them.
        self._fruitless_logins: deque[float] = deque(maxlen=_LOGINS_PER_HOUR)
        self._last_secret = ""

    def locations(self) -> list[Location]:
        guids = dict.fromkeys(self.context.options["location"] or self._accessible_restaurants())
        restaurants = {
            guid: self.http.get(
                f"/restaurants/v1/restaurants/{quote(guid, safe='')}",
                headers={_RESTAURANT_HEADER: guid},
            ).parse(_Restaurant)
            for guid in guids
        }
        return [_location(guid, restaurant) for guid, restaurant in restaurants.items()]

    def changes(
        self, locations: Sequence[str], start: pd.Timestamp, end: pd.Timestamp
    ) -> Iterator[ChangedReceipts]:
        (guid,) = locations
        query = {"startDate": _time_text(start), "endDate": _time_text(end), "pageSize": PAGE_SIZE}
        is_history = self.context.now() - start > _HISTORY_AGE
        previous: list[_Order] = []
        for page in count(1):
            if is_history and httpx.URL(self.http.base_url).host.endswith(_TOAST_DOMAIN):
                self.http.pause(_HISTORY_PAUSE_SECONDS)
            reply = self.http.get(
                "/orders/v2/ordersBulk", query | {"page": page}, headers={_RESTAURANT_HEADER: guid}
            )
            orders = reply.parse(list[_Order])
            self._fruitless_logins.clear()
            if orders and orders == previous:
                raise SourceError(Reason.BAD_REPLY, "Toast gives the same page again and again.")
            yield ChangedReceipts(
                [receipt for order in orders for receipt in _receipts(guid, order)]
            )
            # The link is never followed, so that the token goes to no address but the known one.
            if len(orders) < PAGE_SIZE and 'rel="next"' not in reply.headers.get("Link", ""):
                return
            previous = orders

    def _accessible_restaurants(self) -> list[str]:
        refusals = (httpx.codes.BAD_REQUEST, httpx.codes.FORBIDDEN, httpx.codes.NOT_FOUND)
        reply = self.http.get("/partners/v1/restaurants", accept=refusals)
        if reply.status in refusals:
            raise SourceError(
                Reason.SETTINGS,
                "Toast lists restaurants to partners only.",
                remedy="Name each restaurant with --location GUID.",
            )
        return [found.restaurant_guid for found in reply.parse(list[_Access]) if not found.deleted]

    def _log_in(self) -> AccessToken:
        client_id = self.context.options["client_id"]
        secret = self.context.secret()
        if not client_id and ":" in secret:
            client_id, _, secret = secret.partition(":")
        if not client_id:
            return AccessToken(secret)  # an access token from elsewhere, which cannot be renewed
        logins = self._fruitless_logins
        if secret != self._last_secret:  # the owner has put in a new one
            logins.clear()
            self._last_secret = secret
        if len(logins) == _LOGINS_PER_HOUR and time.monotonic() - logins[0] < 3600:
            cause = "Toast refuses these credentials, and allows only two logins an hour."
            raise SourceError(Reason.DENIED, cause)
        credentials = {
            "clientId": client_id,
            "clientSecret": self.context.redactor.add(secret),
            "userAccessType": "TOAST_MACHINE_CLIENT",
        }
        try:
            reply = self.http.request(
                "POST", "/authentication/v1/authentication/login", json=credentials, bearer=False
            )
        except SourceError as error:
            if error.reason is Reason.DENIED:
                logins.append(time.monotonic())
            raise
        token = reply.parse(_Login).token
        logins.append(time.monotonic())
        return AccessToken(token.access_token, token.expires_in)


def _location(guid: str, restaurant: _Restaurant) -> Location:
    general = restaurant.general
    position = restaurant.location or _Position()
    schedules = restaurant.schedules or _Schedules()
    week = schedules.week_schedule or {}
    days = [(schedules.day_schedules or {}).get(week.get(name) or "") for name in _WEEKDAYS]
    return Location(
        id=guid,
        # A group's restaurants share their name, and differ in that of the location.
        name=(general.location_name or general.name or "").strip() or guid,
        lat=position.latitude,
        lon=position.longitude,
        timezone=general.time_zone,
        currency=general.currency_code,
        periods=[
            Period(weekday, day.open_time or "", day.close_time or "")
            for weekday, day in enumerate(days)
            if day
        ],
    )


def _receipts(location: str, order: _Order) -> Iterator[Receipt]:
    """The order, and for each refunded check a receipt at the time of its last refund."""
    is_void = order.voided or order.deleted or order.excess_food or order.created_in_test_mode
    if order.checks is msgspec.UNSET and not is_void:
        raise SourceError(Reason.BAD_REPLY, "The reply has an order without checks.")
    lines = []
    for number, check in enumerate(order.checks or ()):
        counts = not (is_void or check.voided or check.deleted)
        if counts:
            lines += _sold(check)
        refunds = [payment.refund for payment in check.payments or () if payment.refund]
        returned = _returned(check, refunds)
        if refunds or returned:
            dates = (refund.refund_date for refund in refunds if refund.refund_date)
            yield Receipt(
                location,
                f"{order.guid} refund {check.guid or number}",
                max(dates, default=order.opened_date),
                order.modified_date,
                returned if counts else (),
            )
    yield Receipt(
        location, order.guid, order.opened_date, order.modified_date, lines, order.number_of_guests
    )


def _sold(check: _Check) -> list[ReceiptLine]:
    """The items, and a line without an item for the rest of the amount, such as service charges."""
    selections = [selection for selection in check.selections or () if not selection.voided]
    if check.amount is None and selections and all(one.price is None for one in selections):
        raise SourceError(Reason.BAD_REPLY, "The reply has a check without any amount.")
    lines = [_line(selection) for selection in selections if selection.is_sale]
    if check.amount is not None and len(lines) == len(selections):
        rest = check.amount - sum(line.sales for line in lines)
    else:  # whether the amount includes a gift card is not documented
        rest = sum(charge.charge_amount or 0 for charge in _charges(check))
    return [*lines, ReceiptLine(None, round(rest, 2))] if round(rest, 2) else lines


def _line(selection: _Selection) -> ReceiptLine:
    sales = selection.price or 0.0
    full = selection.pre_discount_price
    return ReceiptLine(
        item=selection.item,
        sales=sales,
        quantity=selection.quantity if selection.item else None,
        price=round(full / selection.quantity, 2) if full and selection.quantity else None,
        discount=None if full is None else round(full - sales, 2),
    )


def _returned(check: _Check, payment_refunds: list[_Refund]) -> list[ReceiptLine]:
    """Refunded items and charges, or if none is named, what was paid back."""
    lines = []
    for selection in check.selections or ():
        amount = abs((selection.refund_details or _Refund()).refund_amount or 0)
        if amount and selection.is_sale and not selection.voided:
            share = min(amount / selection.price, 1) if selection.price else 0
            quantity = round(-share * (selection.quantity or 0), 3)
            lines.append(ReceiptLine(selection.item, -amount, quantity))
    refunds = [charge.refund_details for charge in _charges(check) if charge.refund_details]
    parts: list[_Selection | _ServiceCharge] = [
        *(check.selections or ()),
        *(check.applied_service_charges or ()),
    ]
    if not any(part.refund_details for part in parts):
        refunds = payment_refunds
    return lines + [
        ReceiptLine(None, -abs(one.refund_amount)) for one in refunds if one.refund_amount
    ]


def _charges(check: _Check) -> list[_ServiceCharge]:
    """The service charges that are sales."""
    return [charge for charge in check.applied_service_charges or () if not charge.gratuity]


def _time_text(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "+0000")
