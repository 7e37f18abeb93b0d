import numpy as np
import pandas as pd
import pytest

from meshcast import MeshcastError
from meshcast.models.item_sales import ItemSales, first_day
from meshcast.models.monthly.evaluation import evaluate
from meshcast.models.monthly.events import Event
from meshcast.models.monthly.forecast import FACTORS, TERMS, WEIGHTS, forecast
from tests.support.items import JANUARY, by_month, daily, sales_of, scattered

FIXED_WEIGHTS = (0.5, 0.25, 0.15, 0.1)
STAPLE = by_month("rice", "2024-01", [100] * 14)  # to February 2025


def day(text):
    return pd.Timestamp(text).value // (86_400 * 10**9)


def forecast_rows(*tables, month=None, events=(), weights=FIXED_WEIGHTS):
    table = forecast(sales_of(*tables), month, events, weights).table
    return table.set_index("item" if table["site"].nunique() == 1 else ["site", "item"])


def test_the_blend_matches_a_worked_example():
    tea = forecast_rows(
        by_month("tea", "2024-01", [7, 7, 60, 1, 2, 3, 4, 5, 6, 7, 8, 9, 20, 40])
    ).loc["tea"]
    assert tea[["month", "rule", *TERMS]].tolist() == ["2025-03", "blend", 40, 20, 60, 5]
    assert tea["forecast"] == 0.5 * 40 + 0.25 * 20 + 0.15 * 60 + 0.1 * 5 == 34.5


@pytest.mark.parametrize(
    ("sales", "rule", "expected"),
    [
        ([daily("new", "2025-02-19", "2025-02-28", 3)], "second_month", 3 * 28),
        ([daily("new", "2025-02-26", "2025-02-28", 3)], "second_month", 3 * 28),
        ([daily("new", "2025-02-28", "2025-02-28", 3)], "second_month", 3 * 28 / 7),
        ([by_month("new", "2025-01", [500, 40])], "third_month", 40),
        (
            [daily("new", "2024-11-21", "2024-11-30", 2), by_month("new", "2024-12", [20, 16, 8])],
            "first_year",
            0.5 * 8 + 0.25 * 16 + 0.25 * (2 * 30 + 20) / 2,
        ),
    ],
)
def test_new_items_match_worked_examples(sales, rule, expected):
    assert forecast_rows(STAPLE, *sales).loc["new", ["rule", "forecast"]].tolist() == [
        rule,
        expected,
    ]


def test_a_launch_gets_the_mean_of_all_sites_for_its_days_on_sale():
    earlier = daily("old", "2024-06-16", "2025-02-28", 4)  # 120 a month at a, and none at b
    launch = Event("launch", item="new", first=day("2025-03-22"))
    result = forecast_rows(STAPLE, STAPLE.assign(site="b"), earlier, events=[launch])
    new = result.xs("new", level="item")
    assert new["blend"].tolist() == [60, 60]
    assert new["forecast"].tolist() == [round(60 * 10 / 31, 4)] * 2


def test_constants_come_from_the_data_and_not_from_items_that_were_dropped():
    fading = [by_month(f"n{n}", f"2024-0{n}", [80, 40] + [30] * (13 - n)) for n in (4, 5, 6)]
    dropped = [by_month(f"d{n}", f"2024-0{n}", [900]) for n in (4, 5, 6)]
    result = forecast_rows(STAPLE, *fading, *dropped, by_month("new", "2025-02", [200]))
    assert result.loc["new", ["constant", "forecast"]].tolist() == [0.5, 100]


def test_the_search_finds_the_weights_that_made_the_data():
    random = np.random.default_rng(0)
    items = []
    for number in range(8):
        totals = list(random.uniform(20, 200, 12))
        for _ in range(12):
            totals.append(
                np.dot(
                    FIXED_WEIGHTS, [totals[-1], totals[-2], totals[-12], np.mean(totals[-11:-2])]
                )
            )
        items.append(by_month(f"i{number}", "2023-01", totals))
    assert forecast(sales_of(*items)).constants.weights == FIXED_WEIGHTS


def test_campaigns_and_seasons_multiply_and_past_ones_are_taken_out():
    def campaign(first, last, factor, item="r*"):
        return Event("campaign", item=item, first=day(first), last=day(last), factor=factor)

    march = {"first": day("2025-03-01"), "last": day("2025-03-31")}
    events = [campaign("2025-03-01", "2025-03-31", 1.15), Event("season", factor=0.95, **march)]
    result = forecast_rows(STAPLE, STAPLE.assign(item="tea"), events=events)["forecast"]
    assert result.to_dict() == {"rice": 109.25, "tea": 95}
    half = [campaign("2025-02-15", "2025-02-28", 2)]
    assert (
        forecast_rows(by_month("rice", "2024-01", [100] * 13 + [150]), events=half)[
            "forecast"
        ].item()
        == 100
    )
    yearly = [Event("season", month_of_year=month, factor=2) for month in (2, 3)]
    totals = [100, 200, 200] + [100] * 10 + [200]
    assert (
        forecast_rows(by_month("rice", "2024-01", totals), events=yearly)["forecast"].item() == 200
    )


@pytest.mark.parametrize(
    "noise",
    [
        [("2025-02-03", 900), ("2025-02-10", -900)],
        [("2025-01-30", 900), ("2025-02-02", -900)],  # undone in the next month
        [("2025-02-10", -5000)],  # of a sale that is not in the data
        [("2025-01-10", -70), ("2025-01-12", -70)],  # and these, which each fit into the month
        # Each sale is undone only once.
        [("2025-01-03", 900), ("2025-01-10", -900), ("2025-01-12", -900)],
        [("2024-12-20", 900), ("2025-01-03", 900), ("2025-01-10", -900), ("2025-01-12", -900)],
    ],
)
def test_returns_do_not_distort(noise):
    extra = [daily("rice", date, date, quantity) for date, quantity in noise]
    assert forecast_rows(STAPLE, *extra)["forecast"].item() == pytest.approx(100, abs=2)


@pytest.mark.parametrize("last", ["2025-02-01", "2025-02-10", "2025-02-27"])
def test_a_month_that_is_not_over_does_not_distort(last):
    result = forecast(sales_of(STAPLE[STAPLE["date"] <= last]))
    assert result.table[["month", "x1", "forecast"]].to_numpy().tolist() == [["2025-03", 100, 100]]
    assert list(result.unfinished) == [JANUARY + 13]


@pytest.mark.parametrize("dated", ["MS", "ME"])
def test_totals_by_month_are_whole_months(dated):
    dates = pd.date_range("2024-01-01", periods=5, freq=dated)
    rice = pd.DataFrame({"date": dates, "site": "a", "item": "rice", "quantity": [8, 8, 8, 20, 40]})
    result = forecast_rows(rice, rice.tail(1).assign(item="new"))
    assert result["forecast"].to_dict() == {"new": 40, "rice": 0.5 * 40 + 0.25 * 20 + 0.25 * 8}


def test_ended_items_get_nothing_and_seasonal_ones_come_back():
    result = forecast_rows(
        STAPLE,
        daily("gone", "2024-01-01", "2025-02-10", 9),
        by_month("spring", "2024-03", [70, 50]),
        STAPLE.assign(item="told"),
        STAPLE.assign(item="soon"),
        events=[
            Event("end", item="told", first=day("2025-02-28")),
            Event("end", item="soon", first=day("2025-03-10")),
        ],
    )
    assert result[["rule", "forecast"]].T.to_dict("list") == {
        "gone": ["ended", 0],
        "rice": ["blend", 100],
        "soon": ["blend", round(100 * 10 / 31, 4)],
        "spring": ["returning", 70],
        "told": ["ended", 0],
    }


def test_an_announced_relaunch_is_forecast_even_if_no_item_ever_came_back():
    one_offs = [by_month(f"n{n}", "2023-06", [50]) for n in range(3)]
    spring = [by_month(item, "2024-03", [70, 50]) for item in ("told", "untold")]
    events = [Event("launch", item="told", first=day("2025-03-01"))]
    result = forecast_rows(
        by_month("rice", "2023-01", [100] * 26), *one_offs, *spring, events=events
    )
    assert result.loc[["told", "untold"], "forecast"].tolist() == [70, 0]


@pytest.mark.parametrize(
    ("first", "last", "expected"),
    [
        ("2025-02-05", "2025-02-18", 100),
        ("2024-12-28", "2025-02-03", 100),
        ("2025-02-12", "2025-03-01", 100),  # late with its data
        ("2025-01-20", "2025-03-01", 0),
    ],
)
def test_a_closure_lowers_the_forecast_only_if_the_site_stays_closed(first, last, expected):
    other = STAPLE[~STAPLE["date"].between(first, last)].assign(site="b")
    assert forecast_rows(STAPLE, other)["forecast"].tolist() == [100, expected]


def test_too_little_or_too_old_data_says_what_is_needed():
    with pytest.raises(MeshcastError, match=r"needs 3 finished months .* before 2024-03.* has 2"):
        forecast_rows(STAPLE, month=JANUARY + 2)
    with pytest.raises(MeshcastError, match="end on 2025-02-28, too long before 2026-06"):
        forecast_rows(STAPLE, month=JANUARY + 29)
    assert forecast_rows(STAPLE, month=JANUARY + 25)["forecast"].item() == 100
    assert evaluate(sales_of(STAPLE.head(91))) is None


@pytest.mark.parametrize("seed", range(12))
def test_rows_add_up_and_use_only_earlier_sales(seed):
    table = scattered(seed, share=(0.02, 0.3, 0.9)[seed % 3])
    month = JANUARY + 8 + seed % 12
    events = [Event("launch", item="i1", first=first_day(month) - 40 + 6 * seed)]
    result = forecast(sales_of(table), month, events).table
    earlier = table[table["date"] < pd.Timestamp(first_day(month), unit="D")]
    again = forecast(sales_of(earlier), month, events).table
    assert result.astype(str).equals(again.astype(str))
    assert (result["forecast"] >= 0).all()
    assert not result.duplicated(["site", "item"]).any()
    blend = (result[list(TERMS)].fillna(0).to_numpy() * result[list(WEIGHTS)].to_numpy()).sum(
        axis=1
    )
    blend = np.where(result["rule"] == "launch", result["blend"], blend)
    assert result["forecast"].to_numpy() == pytest.approx(
        blend * result[list(FACTORS)].prod(axis=1), rel=1e-3, abs=1e-3
    )


def test_the_evaluation_matches_a_worked_example():
    groups = evaluate(
        sales_of(by_month("rice", "2024-01", [10, 20, 60, 7])), (), FIXED_WEIGHTS
    ).groups
    errors = np.log(np.array([1 + 30 + 5 + 2.5, 1 + 30, 1 + 60]) / 8)
    assert groups.loc["sold_before", ["forecast", "mean", "last_month"]].tolist() == pytest.approx(
        errors
    )


@pytest.mark.real_data
def test_beats_the_mean_and_last_month_on_1c(real_data):
    pos = pd.read_parquet(real_data / "items/one_c_pos.parquet").drop_duplicates()
    sales = ItemSales.of(pos.assign(date=pd.to_datetime(pos["date"])))
    score = evaluate(sales).groups.loc["sold_before"]
    assert score["pairs"] == 25_481
    assert score["forecast"] <= min(0.77 * score["mean"], 0.93 * score["last_month"])
