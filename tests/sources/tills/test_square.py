"""Square's own amounts, states and cursors."""

import pytest

from meshcast.sources.failures import Reason
from tests.support.service import Response
from tests.support.tills import SECRET, VARIABLE, MockSquare


@pytest.fixture
def till(no_waits):
    with MockSquare() as till:
        yield till


def usd(cents):
    return {"amount": cents, "currency": "USD"}


def line(name, total, **fields):
    return {"name": name, "quantity": "1", "total_money": total, **fields}


TEA = line("Tea", usd(330), total_tax_money=usd(30))
REFUND = {"total_money": usd(650), "tax_money": usd(50), "tip_money": usd(100)}


@pytest.mark.parametrize(
    ("fields", "sales"),
    [
        ({"line_items": [TEA | {"total_service_charge_money": usd(50)}]}, [2.5]),
        ({"line_items": [TEA, line("Gift", usd(5000), item_type="GIFT_CARD")]}, [3]),
        ({"line_items": [line("茶", {"amount": 330, "currency": "JPY"})]}, [330]),
        ({"total_money": usd(650), "total_tax_money": usd(50), "total_tip_money": usd(100)}, [5]),
        ({"line_items": [TEA], "state": "OPEN", "tenders": [{"type": "CASH"}]}, [3]),
        ({"line_items": [TEA], "state": "OPEN"}, []),
        ({"line_items": [TEA], "state": "DRAFT"}, []),
        ({"total_money": usd(0)}, []),
        ({"returns": [{"return_amounts": REFUND}], "return_amounts": REFUND}, [-5]),
        ({"returns": [{"source_order_id": "7"}], "return_amounts": REFUND}, [-5]),
        (
            {
                "line_items": [line("Cake", usd(400))],
                "returns": [{"return_line_items": [TEA]}],
                "return_amounts": REFUND,
            },
            [4, -3],
        ),
    ],
)
def test_net_sales(shop, till, fields, sales):
    time = shop.ago("1h").isoformat()
    order = {"id": "a", "location_id": "1", "state": "COMPLETED"}
    till.faults = [
        None,
        Response({"orders": [order | {"created_at": time, "updated_at": time} | fields]}),
    ]
    shop.poll()
    assert shop.rows()["sales"].tolist() == sales


def test_an_expired_cursor_starts_a_new_search_from_where_it_was(shop, till):
    till.page_size = 2
    for hours in range(1, 8):
        till.sell(shop.ago(f"{hours}h"), ("Tea", 1, 3))
    expired = till.error(400, "INVALID_REQUEST_ERROR", "INVALID_CURSOR")
    till.faults = [None, None, None, expired]
    shop.poll()
    assert shop.total() == 21
    restart = till.requests[4].json["query"]["filter"]["date_time_filter"]["updated_at"]
    assert restart["start_at"].startswith(f"{till.sales['4'].updated:%Y-%m-%dT%H:%M}")


@pytest.mark.parametrize(
    "reply", [{"cursor": "the same"}, {"errors": [{"code": "INTERNAL_SERVER_ERROR"}]}]
)
def test_a_search_that_gets_nowhere_fails(shop, till, reply):
    shop.poll()
    till.outage = Response(reply)
    assert shop.poll(fails=True).reason is Reason.BAD_REPLY


def test_an_oauth_token_is_renewed(shop, till, monkeypatch):
    monkeypatch.setenv("APP_SECRET", "app-secret")
    shop.restart(client_id="app", client_secret_env="APP_SECRET", refresh_token_env=VARIABLE)
    shop.poll()
    till.expire_tokens()
    till.sell(shop.now, ("Tea", 1, 3))
    shop.poll()
    assert (till.logins, shop.total()) == (2, 3)
    assert not any(SECRET in str(request.headers) for request in till.requests)
