"""What every till must do, whatever its API."""

import pandas as pd
import pytest

from meshcast.errors import StorageError
from meshcast.sources.failures import Reason
from meshcast.sources.tills import smaregi
from meshcast.workspace.schema import POS, SITES
from tests.sources.tills.shop import SITE, Shop, at
from tests.support.service import DROP, MALFORMED, Response
from tests.support.tills import PRIVATE, SECRET, MockSmaregi, MockSquare, MockToast

TEA = ("Tea", 2, 6)
CAKE = ("Cake", 1, 40)


@pytest.fixture(params=[MockSquare, MockSmaregi, MockToast])
def till(request, no_waits):
    with request.param() as till:
        yield till


def test_receipts_come_with_their_items_and_guests(shop, till):
    till.sell(at("2025-06-09 12:34:56"), TEA, CAKE, guests=3)
    shop.poll()
    rows = shop.rows()
    assert rows[["site", "receipt", "item", "quantity", "sales"]].to_numpy().tolist() == [
        [SITE, "1", "Cake", 1, 40],
        [SITE, "1", "Tea", 2, 6],
    ]
    assert set(rows["time"]) == {at("2025-06-09 12:34:56")}
    assert rows["visitors"].dropna().tolist() == ([3] if till.counts_guests else [])


def test_two_years_are_read_at_first_and_no_more(shop, till):
    for days in (740, 729, 400, 30, 1):
        till.sell(shop.ago(f"{days}D"), ("Tea", 1, days))
    till.sell(shop.ago("800D"), TEA, updated=shop.ago("2D"))
    shop.restart(history_days=None)
    shop.poll()
    assert shop.rows()["sales"].tolist() == [729, 400, 30, 1]
    assert all(one.backfill for one in shop.deliveries if POS in one.tables)


def test_asking_for_more_history_reads_it(shop, till):
    till.sell(shop.ago("50D"), TEA)
    shop.poll()
    assert shop.total() == 0
    shop.restart(history_days=60)
    shop.poll()
    assert shop.total() == 6


@pytest.mark.parametrize("seconds_apart", [0, 1])
def test_every_page_is_read(shop, till, seconds_apart, monkeypatch):
    till.page_size = 3
    till.empty_pages = True
    monkeypatch.setattr(smaregi, "PAGE_SIZE", 3)
    for number in range(12):
        till.sell(shop.ago("1D") + pd.Timedelta(seconds=number * seconds_apart), TEA, TEA)
    shop.poll()
    assert shop.total() == 12 * 12


def test_edits_and_voids_replace_the_receipt(shop, till):
    edited = till.sell(at("2025-06-10 09:10"), TEA, CAKE)
    voided = till.sell(at("2025-06-10 10:10"), CAKE)
    moved = till.sell(at("2025-05-31 11:10"), TEA)
    shop.poll()
    till.change(edited, shop.now, lines=(("Tea", 1, 3),))
    till.change(voided, shop.now, void=True)
    till.change(moved, shop.now, time=at("2025-06-10 11:10"))
    shop.poll()
    assert shop.hours() == {at("2025-06-10 09:00"): 3, at("2025-06-10 11:00"): 6}


def test_a_refund_is_negative_in_its_own_hour_and_without_tax_or_guests(shop, till):
    key = till.sell(at("2025-06-09 09:10"), CAKE, TEA)
    shop.poll()
    till.change(key, till.sales[key].updated, refunded=shop.now)
    shop.poll()
    assert shop.hours() == {at("2025-06-09 09:00"): 46, at("2025-06-10 12:00"): -40}
    assert shop.rows().groupby("item")["quantity"].sum().to_dict() == {"Cake": 0, "Tea": 2}
    assert shop.rows()["visitors"].sum() == (2 if till.counts_guests else 0)


def test_a_sale_uploaded_three_days_late_arrives_by_the_next_morning(shop, till):
    shop.poll()
    till.sell(at("2025-06-07 12:10"), TEA, updated=shop.now)
    till.sell(at("2025-06-07 12:20"), CAKE)  # the till kept its old time of change
    shop.poll()
    assert shop.hours() == {at("2025-06-07 12:00"): 6}
    shop.poll("16h")
    assert shop.hours() == {at("2025-06-07 12:00"): 46}


def test_a_void_that_kept_its_time_of_change_is_found_at_night(shop, till):
    key = till.sell(shop.ago("1h"), TEA)
    shop.poll()
    till.change(key, till.sales[key].updated, void=True)
    shop.poll("1D")
    assert shop.total() == 0


def test_the_repeated_hour_of_a_clock_change_stays_two_hours(till, tmp_path):
    shop = Shop(tmp_path / "shop", till, now="2025-11-02 00:40")
    shop.poll()
    first = pd.Timestamp("2025-11-02 01:00-04:00")
    second = pd.Timestamp("2025-11-02 01:00-05:00")
    for hour, line in ((first, TEA), (second, CAKE)):
        till.sell(hour + pd.Timedelta("30min"), line)
        shop.poll("1h")
    assert {time.timestamp(): sales for time, sales in shop.hours().items()} == {
        first.timestamp(): 6,
        second.timestamp(): 40,
    }


def test_no_sale_is_lost_when_the_computers_clock_is_put_right(shop, till):
    shop.poll("3h")
    shop.poll("-3h")
    till.sell(shop.now, TEA)
    shop.poll()
    assert shop.total() == 6


def test_a_poll_without_news_stores_no_rows_and_moves_complete_until(shop, till):
    till.sell(shop.now, TEA)
    shop.poll()
    shop.deliveries.clear()
    shop.poll()
    assert [(one.tables, one.backfill) for one in shop.deliveries] == [({}, False)]
    assert shop.complete_until() == shop.now


def test_an_order_for_later_counts_once_its_time_has_come(shop, till):
    till.sell(at("2025-06-20 18:00"), CAKE, updated=shop.now)
    cancelled = till.sell(at("2025-06-20 18:00"), TEA, updated=shop.now)
    shop.poll()
    till.change(cancelled, shop.now, void=True)
    shop.poll("6D")
    assert shop.total() == 0
    shop.restart()
    shop.poll("5D")
    assert shop.hours() == {at("2025-06-20 18:00"): 40}


def test_passing_faults_are_retried_within_the_poll(shop, till):
    till.sell(shop.ago("1h"), TEA)
    limited = Response(status=429, headers={"Retry-After": "0"})
    till.faults = [limited, None, Response(status=503), DROP, None, None, limited]
    shop.poll()
    assert shop.total() == 6


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        (Response(status=500), Reason.UNREACHABLE),
        (Response(status=429), Reason.RATE_LIMITED),
        (MALFORMED, Reason.BAD_REPLY),
        (Response(b"<html>Sign in to the Wi-Fi</html>"), Reason.BAD_REPLY),
        (Response({"results": [{"id": "1"}]}), Reason.BAD_REPLY),
        (Response([{"id": "1"}]), Reason.BAD_REPLY),
    ],
)
def test_a_failed_poll_leaves_the_time_unknown_and_the_next_catches_up(shop, till, fault, reason):
    shop.poll()
    complete_until = shop.now
    till.sell(shop.now, TEA)
    till.outage = fault
    first = shop.poll(fails=True)
    second = shop.poll("30min", fails=True)
    assert (second.reason, second.since) == (reason, first.since)
    assert shop.complete_until() == complete_until
    till.outage = None
    shop.poll()
    assert (shop.total(), shop.complete_until()) == (6, shop.now)


def test_an_expired_token_is_renewed_and_a_revoked_one_reported(shop, till):
    shop.poll()
    till.expire_tokens()
    shop.poll()
    assert till.logins == (0 if till.type == "square" else 2)
    till.revoke()
    assert shop.poll(fails=True).reason is Reason.DENIED


def test_the_cursor_moves_only_after_the_rows_are_stored(shop, till, monkeypatch):
    shop.poll()
    till.sell(shop.now, TEA)

    def refuse(*_, **__):
        raise StorageError("The disk is full.")

    with monkeypatch.context() as patch:
        patch.setattr(shop.workspace.history, "write", refuse)
        assert shop.poll("1h", fails=True).reason is Reason.STORAGE
    shop.poll()
    assert shop.total() == 6


def test_an_interrupted_history_goes_on_where_it_stopped(shop, till):
    for days in range(1, 200, 10):
        till.sell(shop.ago(f"{days}D"), TEA)
    till.page_size = 2
    shop.restart(history_days=200)
    till.faults = [None] * 7 + [MALFORMED]
    shop.poll(fails=True)
    assert 0 < shop.total() < 120
    assert shop.complete_until() is None
    oldest = shop.rows()["time"].min()
    shop.deliveries.clear()
    shop.restart(history_days=200)
    shop.poll()
    assert shop.total() == 120
    assert min(one.tables[POS]["time"].min() for one in shop.deliveries if one.tables) > oldest


def test_a_lost_cursor_doubles_nothing(shop, till):
    till.sell(shop.ago("9D"), TEA, TEA)
    shop.poll()
    shop.runner.state_file.path.write_text('{"cursor": {"1"')
    shop.poll()
    assert shop.total() == 12


def test_sites_come_with_what_the_till_knows_and_keep_the_users_own_values(shop, till):
    shop.poll()
    (site,) = shop.workspace.history.read(SITES).dropna(axis=1).to_dict("records")
    known = {"lat": 40.75, "lon": -73.99, "opens": "08:30", "closes": "21:00", "closed_days": "Mon"}
    assert site == {"site": SITE, "name": SITE} | ({} if till.type == "smaregi" else known)
    shop.api.import_data("sites", pd.DataFrame({"site": [SITE], "lat": [40.7], "lon": [-74.0]}))
    till.names["1"] = "High Street"
    till.sell(shop.now, TEA)
    shop.poll("2h")
    (site,) = shop.workspace.history.read(SITES).to_dict("records")
    assert (site["site"], site["name"], site["lat"]) == (SITE, "High Street", 40.7)
    assert set(shop.rows()["site"]) == {SITE}


def test_a_new_location_brings_its_own_history(shop, till):
    shop.poll()
    till.names |= {str(key): "Kiosk" if key < 4 else f"Shop {key}" for key in range(2, 13)}
    for key in till.names:
        till.sell(shop.ago("20D" if key != "1" else "1h"), TEA, location=key)
    shop.restart(location=list(till.names))
    shop.poll()
    totals = shop.rows().groupby("site")["sales"].sum()
    assert totals.tolist() == [6] * 12
    assert {"Kiosk", "Kiosk 3"} <= set(totals.index)


@pytest.mark.parametrize("ids", [["1", "2"], ["A-7", "A-8"], None])
@pytest.mark.parametrize("file_comes_first", [True, False])
def test_history_from_a_file_does_not_double(shop, till, ids, file_comes_first):
    till.sell(at("2025-06-08 09:10:31"), TEA)
    till.sell(at("2025-06-09 12:20:02"), CAKE)
    till.sell(at("2025-06-09 12:50:00"), TEA)  # after the export
    times = ["2025-05-01 10:15", "2025-06-08 09:10", "2025-06-09 12:20"]
    exported = pd.DataFrame({"time": times, "site": SITE, "sales": [9, 6, 40]})
    if ids:
        exported["receipt"] = ["0", *ids]
    if not file_comes_first:
        shop.poll()
    shop.api.import_data("pos", exported)
    shop.poll()
    assert shop.hours() == {
        at("2025-05-01 10:00"): 9,
        at("2025-06-08 09:00"): 6,
        at("2025-06-09 12:00"): 46,
    }


def test_a_site_that_a_file_named_otherwise_is_known_by_its_sales(shop, till):
    till.sell(at("2025-06-01 09:10"), TEA, CAKE)
    exported = {"time": "2025-06-01 09:10", "site": ["cafe", "other"], "sales": [46, 45]}
    shop.api.import_data("pos", pd.DataFrame(exported))
    shop.poll()
    assert shop.rows().groupby("site")["sales"].sum().to_dict() == {"cafe": 46, "other": 45}


def test_no_secret_customer_card_or_staff_is_stored(shop, till):
    till.sell(shop.ago("1h"), TEA)
    till.sell(shop.ago("-1D"), CAKE, updated=shop.now)
    shop.poll()
    till.outage = Response({"message": f"{SECRET} is not valid"}, 403)
    assert "[secret] is not valid" in shop.poll(fails=True).problem
    tables = (shop.workspace.history.read(kind).to_csv() for kind in (POS, SITES))
    stored = shop.runner.state_file.path.read_text() + "".join(tables)
    assert "Tea" in stored
    assert not [word for word in (PRIVATE, SECRET, "access-token") if word in stored]
