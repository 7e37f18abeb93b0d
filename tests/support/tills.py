"""Stand-ins for Square, スマレジ and Toast. They follow descriptions, not the services.

Each serves the same `Sale`s in its own form, and asserts the rules that its service sets for a
request. Replies also hold customers, cards and staff, all of them marked with `PRIVATE`.
"""

import base64
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qs
from zoneinfo import ZoneInfo

from tests.support.service import MockService, Response

SECRET = "s3cr3t-of-the-till"
VARIABLE = "TILL_SECRET"
PRIVATE = "PRIVATE"
TAX = 0.1


@dataclass(frozen=True)
class Sale:
    """`lines` are (item, quantity, amount), with the amount on the basis of the till's CSV."""

    id: str
    time: datetime
    updated: datetime
    lines: tuple
    location: str = "1"
    guests: int = 2
    void: bool = False
    refunded: datetime | None = None  # when its first line was paid back


class MockTill(MockService):
    """A shop's sales by id, and the tokens that may read them."""

    type = ""
    flags = ()  # that `connect` needs besides --token-env and --base-url
    counts_guests = True
    page_size = 1000  # served at most, whatever is asked for

    def __init__(self):
        super().__init__()
        self.sales = {}
        self.names = {"1": "Main Street"}
        self.secret = SECRET
        self.tokens = set()
        self.logins = 0

    @property
    def connect(self):
        """The arguments of `meshcast connect`."""
        return ["connect", self.type, "--token-env", VARIABLE, "--base-url", self.url, *self.flags]

    def sell(self, time, *lines, updated=None, **fields):
        """Returns the sale's id. Tills keep whole seconds."""
        key = str(len(self.sales) + 1)
        time = _seconds(time)
        self.sales[key] = Sale(key, time, _seconds(updated or time), lines, **fields)
        return key

    def change(self, key, at, **fields):
        self.sales[key] = replace(self.sales[key], updated=_seconds(at), **fields)

    def expire_tokens(self):
        self.tokens.clear()

    def revoke(self):
        self.secret = "another"
        self.tokens.clear()

    def new_token(self):
        self.logins += 1
        self.tokens.add(token := f"access-token-{self.logins}")
        return token

    def is_authorised(self, request):
        return request.headers.get("Authorization", "").removeprefix("Bearer ") in self.tokens


class MockSquare(MockTill):
    type = "square"
    counts_guests = False
    currency = "USD"
    states_hours = True

    def __init__(self):
        super().__init__()
        self.searches = {}  # by cursor: the request, and the orders that are left
        self.empty_pages = False  # put an empty page with a cursor before each full one

    def answer(self, request):
        if request.path == "/oauth2/token":
            assert request.json["grant_type"] == "refresh_token"
            if request.json["refresh_token"] != self.secret:
                return self.error(401, "AUTHENTICATION_ERROR", "UNAUTHORIZED")
            return {"access_token": self.new_token(), "token_type": "bearer"}
        is_personal = request.headers["Authorization"] == f"Bearer {self.secret}"
        if not (is_personal or self.is_authorised(request)):
            return self.error(401, "AUTHENTICATION_ERROR", "ACCESS_TOKEN_REVOKED")
        assert request.headers["Square-Version"]
        if (request.method, request.path) == ("GET", "/v2/locations"):
            closed = {"id": "99", "name": "Closed down", "status": "INACTIVE"}
            return {"locations": [*(self.location(key) for key in self.names), closed]}
        assert (request.method, request.path) == ("POST", "/v2/orders/search")
        return self.search(request.json)

    def search(self, body):
        cursor = body.pop("cursor", None)
        assert 1 <= len(body["location_ids"]) <= 10
        assert body["limit"] <= 1000
        assert body["query"]["sort"] == {"sort_field": "UPDATED_AT", "sort_order": "ASC"}
        if cursor is None:
            left = self.matching(body)
        elif cursor in self.searches:
            original, left = self.searches[cursor]
            assert body == original
        else:
            return self.error(400, "INVALID_REQUEST_ERROR", "INVALID_CURSOR")
        size = min(body["limit"], self.page_size)
        if self.empty_pages and len(self.requests) % 2:
            size = 0
        reply = {"orders": [self.order(*entry) for entry in left[:size]]} if left[:size] else {}
        if left[size:]:
            reply["cursor"] = f"cursor-{len(self.requests)}"
            self.searches[reply["cursor"]] = body, left[size:]
        return reply

    def matching(self, body):
        span = body["query"]["filter"]["date_time_filter"]["updated_at"]
        start, end = (datetime.fromisoformat(span[key]) for key in ("start_at", "end_at"))
        sales = [
            sale for sale in list(self.sales.values()) if sale.location in body["location_ids"]
        ]
        orders = [(sale, False) for sale in sales] + [
            (replace(sale, id=f"R{sale.id}", time=sale.refunded, updated=sale.refunded), True)
            for sale in sales
            if sale.refunded
        ]
        found = [entry for entry in orders if start <= entry[0].updated <= end]
        return sorted(found, key=lambda entry: entry[0].updated)

    def location(self, key):
        periods = [
            {"day_of_week": day, "start_local_time": "8:30:00", "end_local_time": "21:00:00"}
            for day in ("TUE", "WED", "THU", "FRI", "SAT", "SUN")
        ]
        return {
            "id": key,
            "name": self.names[key],
            "status": "ACTIVE",
            "currency": self.currency,
            "coordinates": {"latitude": 40.75, "longitude": -73.99},
            "business_hours": {"periods": periods} if self.states_hours else {},
            "phone_number": PRIVATE,
        }

    def order(self, sale, is_refund):
        order = {
            "id": sale.id,
            "location_id": sale.location,
            "created_at": _utc(sale.time, "Z"),
            "updated_at": _utc(sale.updated, "Z"),
            "state": "CANCELED" if sale.void else "COMPLETED",
            "customer_id": PRIVATE,
            "ticket_name": PRIVATE,
        }
        if is_refund:
            returned = [self.line(*sale.lines[0])]
            return order | {"returns": [{"return_line_items": returned}]}
        lines = [self.line(*line) for line in sale.lines]
        total = sum(line["total_money"]["amount"] for line in lines) + 100
        card = {"card": {"cardholder_name": PRIVATE}}
        return order | {
            "line_items": lines,
            "tenders": [{"type": "CARD", "card_details": card}],
            "total_money": self.money(total),
            "total_tip_money": self.money(100),
        }

    def line(self, item, quantity, amount):
        cents = round(amount * 100)
        tax = round(cents * TAX)
        return {
            "name": item,
            "quantity": f"{quantity:g}",
            "item_type": "ITEM",
            "note": PRIVATE,
            "total_tax_money": self.money(tax),
            "total_money": self.money(cents + tax),
        }

    def money(self, cents):
        return {"amount": cents, "currency": self.currency}

    def error(self, status, category, code):
        return Response({"errors": [{"category": category, "code": code}]}, status)


class MockSmaregi(MockTill):
    type = "smaregi"
    flags = ("--contract-id", "sk123", "--client-id", "client")

    def answer(self, request):
        if request.path == "/app/sk123/token":
            form = parse_qs(request.body.decode())
            assert form["grant_type"] == ["client_credentials"]
            assert all(scope.endswith(":read") for scope in form["scope"][0].split())
            basic = base64.b64encode(f"client:{self.secret}".encode()).decode()
            if request.headers["Authorization"] != f"Basic {basic}":
                return Response({"error": "invalid_client"}, 401)
            return {"access_token": self.new_token(), "expires_in": 3600, "token_type": "Bearer"}
        assert request.method == "GET"
        if not self.is_authorised(request):
            return Response({"type": "about:blank", "title": "Unauthorized", "status": 401}, 401)
        if request.path == "/sk123/pos/stores":
            stores = [{"storeId": key, "storeName": name} for key, name in self.names.items()]
            return [*stores, {"storeId": "99", "storeName": "倉庫", "division": "2"}]
        assert request.path == "/sk123/pos/transactions"
        query = request.query
        start, end = (datetime.fromisoformat(query[f"upd_date_time-{k}"]) for k in ("from", "to"))
        assert timedelta(0) <= end - start <= timedelta(days=31)
        assert query["sort"] == "updDateTime,transactionHeadId"
        assert query["with_details"] == "all"
        size = int(query["limit"])
        assert size <= 100
        found = [
            record
            for sale in list(self.sales.values())
            if query.get("store_id", sale.location) == sale.location
            for record in self.transactions(sale)
            if start <= datetime.fromisoformat(record["updDateTime"]) <= end
        ]
        found.sort(key=lambda record: (record["updDateTime"], int(record["transactionHeadId"])))
        return _page(found, query["page"], min(size, self.page_size))

    def transactions(self, sale):
        yield self.transaction(sale, "1")
        if sale.refunded:
            times = {"time": sale.refunded, "updated": sale.refunded}
            refund = replace(sale, id=f"9000{sale.id}", lines=sale.lines[:1], **times)
            yield self.transaction(refund, "2") | {"returnSales": "1"}

    def transaction(self, sale, line_division):
        details = [
            {
                "transactionDetailDivision": line_division,
                "productName": item,
                "quantity": str(quantity),
                "unitDiscountedSum": str(amount),
                "memo": PRIVATE,
            }
            for item, quantity, amount in sale.lines
        ]
        return {
            "transactionHeadId": sale.id,
            "storeId": sale.location,
            "transactionHeadDivision": "1",
            "cancelDivision": "1" if sale.void else "0",
            "disposeDivision": "0",
            "terminalTranDateTime": _jst(sale.time),
            "transactionDateTime": _jst(sale.updated),
            "updDateTime": _jst(sale.updated),
            "total": str(sum(amount for _, _, amount in sale.lines)),
            "guestNumbers": str(sale.guests),
            "customerCode": PRIVATE,
            "staffName": PRIVATE,
            "cardCompany": PRIVATE,
            "details": details,
        }


class MockToast(MockTill):
    type = "toast"
    flags = ("--client-id", "client", "--location", "1")
    is_partner = False

    def answer(self, request):
        if request.path == "/authentication/v1/authentication/login":
            assert request.json["userAccessType"] == "TOAST_MACHINE_CLIENT"
            if (request.json["clientId"], request.json["clientSecret"]) != ("client", self.secret):
                return Response({"code": 10010, "message": "Unauthorized"}, 401)
            token = {"tokenType": "Bearer", "expiresIn": 86400, "accessToken": self.new_token()}
            return {"token": token, "status": "SUCCESS"}
        assert request.method == "GET"
        if not self.is_authorised(request):
            return Response({"code": 10010, "message": "Unauthorized"}, 401)
        if request.path == "/partners/v1/restaurants":
            listed = [{"restaurantGuid": key, "deleted": False} for key in self.names]
            return listed if self.is_partner else Response({"message": "Forbidden"}, 403)
        guid = request.headers["Toast-Restaurant-External-ID"]
        if request.path == f"/restaurants/v1/restaurants/{guid}":
            return self.restaurant(guid)
        assert request.path == "/orders/v2/ordersBulk"
        query = request.query
        form = "%Y-%m-%dT%H:%M:%S.%f%z"
        start, end = (datetime.strptime(query[key], form) for key in ("startDate", "endDate"))
        assert timedelta(0) <= end - start <= timedelta(days=31)
        assert int(query["pageSize"]) <= 100
        size = min(int(query["pageSize"]), self.page_size)
        found = [
            sale
            for sale in reversed(list(self.sales.values()))  # the order is not documented
            if sale.location == guid and start <= self.modified(sale) < end
        ]
        more = len(found) > int(query["page"]) * size
        links = {"Link": f'<{self.url}{request.path}?page=next>; rel="next"'} if more else {}
        return Response(
            [self.order(sale) for sale in _page(found, query["page"], size)], 200, links
        )

    def modified(self, sale):
        return max(sale.updated, sale.refunded or sale.updated)

    def restaurant(self, guid):
        days = ("tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
        return {
            "guid": guid,
            "general": {"name": "The Group", "locationName": self.names[guid]},
            "location": {"latitude": 40.75, "longitude": -73.99, "phone": PRIVATE},
            "schedules": {
                "daySchedules": {"a": {"openTime": "08:30:00.000", "closeTime": "21:00:00.000"}},
                "weekSchedule": dict.fromkeys(days, "a"),
            },
        }

    def order(self, sale):
        selections = [
            _entity("MenuItemSelection", f"{sale.id}-{number}")
            | {"item": _entity("MenuItem", item)}
            | {"displayName": item, "quantity": quantity, "price": amount, "tax": amount * TAX}
            for number, (item, quantity, amount) in enumerate(sale.lines)
        ]
        amount = sum(amount for _, _, amount in sale.lines)
        payment = _entity("OrderPayment", f"p{sale.id}") | {"type": "CREDIT", "tipAmount": 1.0}
        payment |= {"amount": amount * (1 + TAX), "last4Digits": PRIVATE}
        if sale.refunded:
            first = selections[0]
            first["refundDetails"] = {
                "refundAmount": first["price"],
                "taxRefundAmount": first["tax"],
            }
            paid_back = first["price"] + first["tax"]
            payment["refund"] = {"refundAmount": paid_back, "refundDate": _utc(sale.refunded)}
        check = _entity("Check", f"c{sale.id}") | {"amount": amount, "tabName": PRIVATE}
        return _entity("Order", sale.id) | {
            "openedDate": _utc(sale.time),
            "modifiedDate": _utc(self.modified(sale)),
            "deletedDate": "1970-01-01T00:00:00.000+0000",
            "deleted": False,
            "voided": sale.void,
            "numberOfGuests": sale.guests,
            "server": _entity("RestaurantUser", PRIVATE),
            "diningOption": _entity("DiningOption", "dine-in"),
            "checks": [check | {"selections": selections, "payments": [payment]}],
        }


def _entity(kind, guid):
    return {"guid": guid, "entityType": kind}


def _page(records, number, size):
    return records[(int(number) - 1) * size : int(number) * size]


def _seconds(time):
    return datetime.fromtimestamp(int(time.timestamp()), UTC)


def _utc(time, suffix="+0000"):
    return f"{time.astimezone(UTC):%Y-%m-%dT%H:%M:%S}.000{suffix}"


def _jst(time):
    return time.astimezone(ZoneInfo("Asia/Tokyo")).isoformat(timespec="seconds")
