"""スマレジ's own divisions, totals, pages and credentials."""

import pytest

from meshcast.sources.failures import Reason
from meshcast.sources.tills import smaregi
from tests.support.service import Response
from tests.support.tills import SECRET, VARIABLE, MockSmaregi


@pytest.fixture
def till(no_waits):
    with MockSmaregi() as till:
        yield till


def detail(name, amount, division="1"):
    return {
        "productName": name,
        "quantity": "1",
        "unitDiscountedSum": str(amount),
        "transactionDetailDivision": division,
    }


def transaction(shop, **fields):
    time = shop.now.tz_convert("Asia/Tokyo").isoformat()
    head = {"transactionHeadId": "50", "storeId": "1", "transactionHeadDivision": "1"}
    return head | {"terminalTranDateTime": time, "updDateTime": time, "guestNumbers": ""} | fields


@pytest.mark.parametrize(
    ("fields", "sales"),
    [
        ({"total": "1100", "details": [detail("a", 600), detail("b", 400)]}, [660, 440]),
        ({"total": "100", "details": [detail(name, 100) for name in "abc"]}, [34, 33, 33]),
        ({"total": "550", "details": [detail("a", 500, "2")]}, [-550]),
        ({"total": "-550", "details": [detail("a", -500, "2")]}, [-550]),
        ({"total": "550", "returnSales": "1", "details": [detail("a", 500)]}, [-550]),
        ({"total": "200", "details": [detail("a", 700), detail("b", 500, "2")]}, [700, -500]),
        ({"total": "300", "details": [detail("a", 0)]}, [300]),
        ({"total": 300}, [300]),
        ({"total": "9000", "transactionHeadDivision": "2"}, []),
        ({"transactionHeadDivision": "8", "terminalTranDateTime": ""}, []),
        ({"total": "550", "disposeDivision": "1"}, []),
    ],
)
def test_the_total_with_tax_is_shared_among_the_lines(polled_shop, till, fields, sales):
    till.faults = [Response([transaction(polled_shop, **fields)])]
    polled_shop.poll()
    assert polled_shop.rows()["sales"].tolist() == sales


def test_a_reversal_voids_a_sale_too_old_to_be_read_again(polled_shop, till):
    key = till.sell(polled_shop.ago("20D"), ("Tea", 1, 300), updated=polled_shop.now)
    polled_shop.poll()
    assert polled_shop.total() == 300
    polled_shop.poll("1h")
    reversal = {"total": "-300", "disposeDivision": "2", "disposeServerTransactionHeadId": key}
    till.faults = [Response([transaction(polled_shop, **reversal)])]
    polled_shop.poll()
    assert polled_shop.rows().empty


def test_a_sale_that_changes_between_pages_hides_no_other(polled_shop, till, monkeypatch):
    monkeypatch.setattr(smaregi, "PAGE_SIZE", 3)
    keys = [
        till.sell(polled_shop.ago(f"{minutes}min"), ("Tea", 1, 1)) for minutes in range(9, 0, -1)
    ]
    answer = till.answer

    def answer_and_edit(request):
        reply = answer(request)
        till.change(keys[0], polled_shop.ago("-1h"))
        return reply

    till.answer = answer_and_edit
    polled_shop.poll()
    assert polled_shop.total() == 9


def test_all_credentials_may_be_in_the_one_variable(polled_shop, till, monkeypatch):
    polled_shop.restart(contract_id=None, client_id=None)
    assert polled_shop.poll(fails=True).reason is Reason.SETTINGS
    monkeypatch.setenv(VARIABLE, f"sk123:client:{SECRET}")
    polled_shop.poll()
