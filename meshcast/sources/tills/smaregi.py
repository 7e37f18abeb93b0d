"""スマレジ: transactions from the Platform API, with tax, like 合計 in its CSV."""

import base64
import math
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta, timezone
from itertools import count
from urllib.parse import quote

import httpx
import msgspec
import pandas as pd

from meshcast.clock import DAY
from meshcast.sources.failures import Reason, SourceError
from meshcast.sources.http import AccessToken
from meshcast.sources.source import Context
from meshcast.sources.tills.locations import Location
from meshcast.sources.tills.receipts import Receipt, ReceiptLine
from meshcast.sources.tills.till import ChangedReceipts, Till

PAGE_SIZE = 100  # the most that is allowed together with the lines
_STORES_PAGE_SIZE = 1000
_SCOPES = "pos.transactions:read pos.stores:read"
_TOKEN_HOSTS = {"api.smaregi.jp": "id.smaregi.jp", "api.smaregi.dev": "id.smaregi.dev"}
_SANDBOX_HOST = "api.smaregi.dev"
_REQUESTS_PER_SECOND = 40  # under the limit of 50
_SANDBOX_REQUESTS_PER_SECOND = 8  # under the limit of 10
_JST = timezone(timedelta(hours=9))

# The values of the API's divisions (区分).
_SALE = 1  # transactionHeadDivision; the others are cash movements, points and the like
_RETURNED_LINE = 2  # transactionDetailDivision
_REVERSAL = 2  # disposeDivision of the record that reverses a sale; the sale itself gets 1
_WAREHOUSE = 2  # division of a store

_Number = str | float | None  # numbers are written as strings, and an absent one may be ""
_Id = str | int


class _Detail(msgspec.Struct, rename="camel"):
    transaction_detail_division: _Number = None
    product_name: str | None = None
    category_name: str | None = None
    quantity: _Number = None
    sales_price: _Number = None
    unit_discount_sum: _Number = None
    unit_discounted_sum: _Number = None


class _Transaction(msgspec.Struct, rename="camel"):
    transaction_head_id: _Id
    store_id: _Id
    transaction_head_division: int
    upd_date_time: datetime
    terminal_tran_date_time: str | None = None  # of the sale; empty if no till made the record
    transaction_date_time: str | None = None  # of its upload
    total: _Number = None
    cancel_division: _Number = None
    dispose_division: _Number = None
    dispose_server_transaction_head_id: _Id | None = None
    return_sales: _Number = None
    guest_numbers: _Number = None
    details: list[_Detail] | None = None


class _Store(msgspec.Struct, rename="camel"):
    store_id: _Id
    store_name: str | None = None
    division: _Number = None


class _Token(msgspec.Struct):
    access_token: str
    expires_in: float = 3600


class Smaregi(Till):
    """Reads as a private app, which gets a token for an hour from its client id and secret."""

    locations_per_request = 100_000  # one search covers all of a contract's stores
    longest_range = 30 * DAY  # under the limit of 31 days

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        is_sandbox = httpx.URL(self.http.base_url).host == _SANDBOX_HOST
        self.http.requests_per_second = (
            _SANDBOX_REQUESTS_PER_SECOND if is_sandbox else _REQUESTS_PER_SECOND
        )
        self.http.log_in = self._log_in

    def locations(self) -> list[Location]:
        stores: dict[str, _Store] = {}
        for page in count(1):
            query = {"limit": _STORES_PAGE_SIZE, "page": page}
            listed = self.http.get(f"/{self._contract()}/pos/stores", query).parse(list[_Store])
            known = len(stores)
            stores |= {str(store.store_id): store for store in listed}
            if len(stores) - known < _STORES_PAGE_SIZE:
                break
        return [
            Location(
                id=key,
                name=(store.store_name or "").strip() or key,
                trades=_number(store.division) != _WAREHOUSE,
                currency="JPY",
            )
            for key, store in stores.items()
        ]

    def changes(
        self, locations: Sequence[str], start: pd.Timestamp, end: pd.Timestamp
    ) -> Iterator[ChangedReceipts]:
        """Each request starts at the last time seen, not at the next page number.

        A sale that changes meanwhile leaves the range, and numbered pages would then skip another.
        They are used only within one second, as when closing the day changes every sale at once.
        """
        path = f"/{self._contract()}/pos/transactions"
        query: dict[str, str | int] = {
            "upd_date_time-to": _time_text(end),
            "sort": "updDateTime,transactionHeadId",
            "with_details": "all",
            "limit": PAGE_SIZE,
        }
        if len(locations) == 1:
            query["store_id"] = locations[0]
        since = _time_text(start)
        page = 1
        previous: list[_Transaction] = []
        while True:
            reply = self.http.get(path, query | {"upd_date_time-from": since, "page": page})
            found = reply.parse(list[_Transaction])
            if not found:
                return
            if page > 1 and found == previous:
                raise SourceError(Reason.BAD_REPLY, "スマレジ gives the same page again and again.")
            reached = _zoned(found[-1].upd_date_time)
            yield ChangedReceipts([receipt for one in found for receipt in _receipts(one)], reached)
            previous = found
            if len(found) == PAGE_SIZE and _time_text(reached) > since:
                since = _time_text(reached)
                page = 1
            else:
                page += 1

    def _credentials(self) -> tuple[str | None, str | None, str]:
        """The contract id, client id and secret. Those not in the options precede the secret."""
        options = self.context.options
        lacking = [name for name in ("contract_id", "client_id") if not options[name]]
        *leading, secret = self.context.secret().split(":", len(lacking))
        ids = dict(options) | dict(zip(lacking, leading, strict=False))
        return ids["contract_id"], ids["client_id"], self.context.redactor.add(secret)

    def _contract(self) -> str:
        contract, _, _ = self._credentials()
        if not contract:
            raise SourceError(Reason.SETTINGS, "スマレジ needs --contract-id and --client-id.")
        return quote(contract, safe="")

    def _log_in(self) -> AccessToken:
        _, client_id, secret = self._credentials()
        if not client_id:
            return AccessToken(secret)  # an access token from elsewhere, which cannot be renewed
        base_url = self.http.base_url
        host = httpx.URL(base_url).host
        token_url = base_url.replace(host, _TOKEN_HOSTS.get(host, host), 1)
        basic = base64.b64encode(f"{client_id}:{secret}".encode()).decode()
        reply = self.http.request(
            "POST",
            f"{token_url}/app/{self._contract()}/token",
            headers={"Authorization": f"Basic {self.context.redactor.add(basic)}"},
            data={"grant_type": "client_credentials", "scope": _SCOPES},
            bearer=False,
            accept=(httpx.codes.BAD_REQUEST,),
        )
        if reply.status == httpx.codes.BAD_REQUEST:  # OAuth's status for a bad client or scope
            raise SourceError(Reason.DENIED, str(self.http.refusal(reply)))
        token = reply.parse(_Token)
        return AccessToken(token.access_token, token.expires_in)


def _receipts(sale: _Transaction) -> list[Receipt]:
    if sale.transaction_head_division != _SALE:
        return []
    try:
        time = datetime.fromisoformat(
            sale.terminal_tran_date_time or sale.transaction_date_time or ""
        )
    except ValueError:
        raise SourceError(Reason.BAD_REPLY, "The reply has a sale without a time.") from None
    void = Receipt(
        location=str(sale.store_id),
        id=str(sale.transaction_head_id),
        time=_zoned(time),
        updated=_zoned(sale.upd_date_time),
    )
    original = str(sale.dispose_server_transaction_head_id or 0)
    if _number(sale.dispose_division) == _REVERSAL and original != "0":
        # The original is marked too, but its time of change may not have moved.
        return [void, msgspec.structs.replace(void, id=original)]
    if _number(sale.cancel_division) or _number(sale.dispose_division):
        return [void]
    lines = _lines(sale)
    is_refund = all(line.sales <= 0 for line in lines) and any(line.sales for line in lines)
    guests = None if is_refund else _number(sale.guest_numbers)
    return [msgspec.structs.replace(void, lines=lines, guests=guests)]


def _lines(sale: _Transaction) -> list[ReceiptLine]:
    """Lines that add up to the total: its tax, fees and discounts are shared among them."""
    total = _number(sale.total)
    if total is None:
        raise SourceError(Reason.BAD_REPLY, "The reply has a sale without a total.")
    details = sale.details or []
    returned = [_number(line.transaction_detail_division) == _RETURNED_LINE for line in details]
    # The sign of a returned amount is not documented, so only the flags are trusted.
    if (returned and all(returned)) or (_number(sale.return_sales) and not any(returned)):
        total = -abs(total)
        returned = [True] * len(details)
    if not details:
        return [ReceiptLine(None, total)]
    lines = [_line(detail, flag) for detail, flag in zip(details, returned, strict=True)]
    rest = total - sum(line.sales for line in lines)
    weight = sum(abs(line.sales) for line in lines) or math.inf
    shares = [line.sales + round(rest * abs(line.sales) / weight) for line in lines]
    shares[0] += total - sum(shares)  # what rounding has left over
    return [
        msgspec.structs.replace(line, sales=share)
        for line, share in zip(lines, shares, strict=True)
    ]


def _line(detail: _Detail, is_returned: bool) -> ReceiptLine:
    quantity = _number(detail.quantity)
    price = _number(detail.sales_price)
    sales = _number(detail.unit_discounted_sum)
    if sales is None:
        sales = (quantity or 0) * (price or 0)
    if is_returned:
        sales = -abs(sales)
        quantity = quantity and -abs(quantity)
    item = (detail.product_name or detail.category_name or "").strip() or None
    return ReceiptLine(item, sales, quantity, price, _number(detail.unit_discount_sum))


def _number(value: _Number) -> float | None:
    if value is None or value == "":
        return None
    try:
        return float(value)
    except ValueError:
        raise SourceError(Reason.BAD_REPLY, "The reply has text in place of a number.") from None


def _zoned(time: datetime) -> datetime:
    return time if time.tzinfo else time.replace(tzinfo=_JST)


def _time_text(time: datetime) -> str:
    """As the API takes it. These texts sort like their times."""
    return time.astimezone(_JST).isoformat(timespec="seconds")
