"""Toast's own amounts, restaurants and limit on logins."""

import pytest

from meshcast.sources.failures import Reason
from tests.support.service import Response
from tests.support.tills import PRIVATE, SECRET, VARIABLE, MockToast


@pytest.fixture
def till(no_waits):
    with MockToast() as till:
        yield till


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
def test_net_sales(polled_shop, till, checks, flags, sales):
    time = f"{polled_shop.now:%Y-%m-%dT%H:%M:%S}.000+0000"
    order = {"guid": "a", "openedDate": time, "modifiedDate": time, "checks": checks}
    till.faults = [Response([order | flags])]
    polled_shop.poll()
    assert polled_shop.total() == sales
    assert PRIVATE not in polled_shop.rows().to_csv()


def test_refused_credentials_are_tried_only_twice_an_hour(polled_shop, till, monkeypatch):
    till.revoke()
    for _ in range(5):
        assert polled_shop.poll(fails=True).reason is Reason.DENIED
    assert sum(request.path.endswith("/login") for request in till.requests) == 1 + 2
    monkeypatch.setenv(VARIABLE, till.secret)
    polled_shop.poll()


def test_only_a_partner_may_leave_out_the_restaurants(polled_shop, till, monkeypatch):
    monkeypatch.setenv(VARIABLE, f"client:{SECRET}")
    polled_shop.restart(location=None, client_id=None)
    assert "--location" in polled_shop.poll(fails=True).remedy
    till.is_partner = True
    polled_shop.poll()


def test_a_refused_restaurant_does_not_hold_up_the_others(polled_shop, till):
    till.names["2"] = "Kiosk"
    polled_shop.restart(location=["1", "2"])
    polled_shop.poll()
    till.sell(polled_shop.now, ("Tea", 1, 3), location="2")
    till.faults = [Response({"message": "Forbidden"}, 403)]
    assert polled_shop.poll(fails=True).reason is Reason.DENIED
    complete_until = polled_shop.workspace.history.complete_until()
    assert complete_until["Main Street"] < complete_until["Kiosk"] == polled_shop.now
    assert polled_shop.total() == 3
