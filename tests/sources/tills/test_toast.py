"""Toast's own amounts, restaurants and limit on logins."""

import pytest

from meshcast.sources.failures import Reason
from tests.sources.tills.shop import Shop
from tests.support.service import Response
from tests.support.tills import PRIVATE, SECRET, VARIABLE, MockToast


@pytest.fixture
def till(no_waits):
    with MockToast() as till:
        yield till


@pytest.fixture
def shop(till, tmp_path):
    shop = Shop(tmp_path / "shop", till)
    shop.poll()
    return shop


TEA = {"displayName": "Tea", "quantity": 1, "price": 3}
GIFT = {"displayName": "Gift card", "quantity": 1, "price": 50, "deferred": True}
REQUEST = {"displayName": PRIVATE, "price": 0, "selectionType": "SPECIAL_REQUEST"}
CHARGES = [{"chargeAmount": 2}, {"chargeAmount": 9, "gratuity": True}]
PLAIN = {"amount": 3, "selections": [TEA]}


@pytest.mark.parametrize(
    ("checks", "flags", "sales"),
    [
        ([PLAIN, PLAIN | {"voided": True}, PLAIN | {"deleted": True}, PLAIN], {}, 6),
        ([{"amount": 3, "selections": [TEA, TEA | {"voided": True}, REQUEST]}], {}, 3),
        ([{"amount": 5, "selections": [TEA], "appliedServiceCharges": CHARGES}], {}, 5),
        ([{"amount": 55, "selections": [TEA, GIFT], "appliedServiceCharges": CHARGES}], {}, 5),
        ([PLAIN | {"payments": [{"refund": {"refundAmount": 1, "tipRefundAmount": 7}}]}], {}, 2),
        ([PLAIN | {"payments": [{"refund": {"refundAmount": 3}}]}], {"voided": True}, 0),
        ([PLAIN], {"deleted": True}, 0),
        ([PLAIN], {"excessFood": True}, 0),
        ([PLAIN], {"createdInTestMode": True}, 0),
    ],
)
def test_net_sales(shop, till, checks, flags, sales):
    time = f"{shop.now:%Y-%m-%dT%H:%M:%S}.000+0000"
    order = {"guid": "a", "openedDate": time, "modifiedDate": time, "checks": checks}
    till.faults = [Response([order | flags])]
    shop.poll()
    assert shop.total() == sales
    assert PRIVATE not in shop.rows().to_csv()


def test_refused_credentials_are_tried_only_twice_an_hour(shop, till, monkeypatch):
    till.revoke()
    for _ in range(5):
        assert shop.poll(fails=True).reason is Reason.DENIED
    assert sum(request.path.endswith("/login") for request in till.requests) == 1 + 2
    monkeypatch.setenv(VARIABLE, till.secret)
    shop.poll()


def test_only_a_partner_may_leave_out_the_restaurants(shop, till, monkeypatch):
    monkeypatch.setenv(VARIABLE, f"client:{SECRET}")
    shop.restart(location=None, client_id=None)
    assert "--location" in shop.poll(fails=True).remedy
    till.is_partner = True
    shop.poll()


def test_a_refused_restaurant_does_not_hold_up_the_others(shop, till):
    till.names["2"] = "Kiosk"
    shop.restart(location=["1", "2"])
    shop.poll()
    till.sell(shop.now, ("Tea", 1, 3), location="2")
    till.faults = [Response({"message": "Forbidden"}, 403)]
    assert shop.poll(fails=True).reason is Reason.DENIED
    complete_until = shop.workspace.history.complete_until()
    assert complete_until["Main Street"] < complete_until["Kiosk"] == shop.now
    assert shop.total() == 3
