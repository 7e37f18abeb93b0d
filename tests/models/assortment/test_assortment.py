import numpy as np
import pandas as pd
import pytest

from meshcast import MeshcastError
from meshcast.models.assortment import evaluation
from meshcast.models.assortment.filtering import RECIPES, PaperFilter, ScaledFilter
from meshcast.models.assortment.neighbours import Similarity
from meshcast.models.assortment.ratings import Cleaning, period_sales
from meshcast.models.assortment.suggestions import Assortment
from meshcast.models.item_sales import ItemSales
from meshcast.workspace.settings.items import Items
from tests.support.items import daily, rated, sales_of, scattered

SHOPS = {
    "x": {"a": 4, "b": 6, "c": 8},
    "y": {"a": 5, "b": 7, "c": 9, "m": 11},
    "z": {"a": 9, "b": 8, "c": 4, "m": 3},
}


def suggest(*tables, method=ScaledFilter, per="day", **settings):
    result = Assortment(sales_of(*tables), Items(**settings), per, method)
    return pd.concat(result.tables()).set_index(["site", "item"])


def test_the_papers_filter_matches_a_worked_example():
    row = suggest(rated(SHOPS), method=PaperFilter, central_share=1, cluster_threshold=0).loc[
        "x", "m"
    ]
    # Less their means, x is (-2, 0, 2), y is (-3, -1, 1, 3) and z is (3, 2, -2, -3).
    with_y = 8 / (8 * 11) ** 0.5
    with_z = -10 / (8 * 17) ** 0.5
    assert row["forecast"] == 6 + (with_y * 3 + with_z * -3) / (with_y - with_z) == 9
    assert row[["similar_1", "similarity_1", "sells_1"]].tolist() == ["y", round(with_y, 4), 11]
    assert row[["similar_2", "similarity_2", "sells_2"]].tolist() == ["z", round(with_z, 4), 3]
    assert pd.isna(row["similar_3"])


def test_the_papers_clusters_match_a_worked_example():
    shops = {
        "x": {"a": 2, "b": 10},
        "y": {"a": 4, "b": 8, "m": 6, "n": 12},
        "z": {"a": 9, "b": 1, "m": 4, "n": 8},
    }
    row = suggest(rated(shops), method=PaperFilter, central_share=1, cluster_threshold=0.01).loc[
        "x", "n"
    ]
    # m and n point the same way, so y is (4, 8, 9) with mean 7, and z is (9, 1, 6) with mean 16/3.
    with_y = 16 / (32 * 10) ** 0.5
    with_z = -32 / (32 * (11**2 + 13**2) / 9) ** 0.5
    assert row["forecast"] == round(6 + (with_y * 2 + with_z * 2 / 3) / (with_y - with_z), 4)
    assert row[["cluster", "sells_1", "sells_2"]].tolist() == ["m", 9, 6]


def test_cleaning_and_medians_match_a_worked_example():
    sales = sales_of(
        daily("a", "2024-01-01", "2024-01-10", [4, 4, 5, 6, 7, 8, 9, 90, 90, -3]),
        daily("b", "2024-01-01", "2024-01-06", 5),
    )

    def ratings(**cleaning):
        return period_sales(sales, "day", 12).rated(Cleaning(**cleaning)).values[0].tolist()

    assert ratings() == [7, 5]
    assert ratings(central_share=0.8) == [6, 5]
    assert ratings(usual_range=(5, 8)) == [6.5, 5]
    assert ratings(fewest_days=7, drop_short_runs=True) == pytest.approx([7, np.nan], nan_ok=True)


@pytest.mark.parametrize(("per", "expected"), [("day", 2), ("week", 14), ("month", 58)])
def test_only_whole_periods_are_rated(per, expected):
    sales = sales_of(daily("a", "2024-01-20", "2024-03-05", 2))
    quantities = period_sales(sales, per, 12).quantity
    assert set(quantities) == {expected}


def test_size_is_taken_out_and_taste_is_found():
    shops = {}
    for number in range(16):
        size = 1 + number // 2
        taste = (2, 0.5)[number % 2]
        shops[f"s{number:02}"] = {
            f"i{item:02}": 10 * size * taste ** (-1) ** item for item in range(30)
        }
    true = {site: shops[site].pop("i00") for site in ("s14", "s15")}
    result = suggest(rated(shops)).xs("i00", level="item")
    assert result["forecast"].to_dict() == pytest.approx(true, rel=0.15)
    assert [int(site[1:]) % 2 for site in result["similar_1"]] == [0, 1]


def test_too_little_evidence_gives_no_forecast():
    short_trial = rated({"y": {"trial": 9}, "z": {"trial": 9}}, days=6)
    result = suggest(rated(SHOPS), rated({"y": {"solo": 50}, "w": {"a": 3}}), short_trial)
    assert result.loc["x", "status"].to_dict() == {
        "m": "ranked",
        "solo": "few_sites",
        "trial": "few_sites",
    }
    assert set(result.loc["w", "status"]) == {"few_items"}
    assert result["forecast"].notna().tolist() == (result["status"] == "ranked").tolist()


def test_an_item_that_no_site_sells_now_is_not_ranked():
    result = suggest(rated(SHOPS), daily("a", "2024-06-01", "2024-06-01", site="x")).loc["x", "m"]
    assert result["status"] == "off_sale"
    assert pd.isna(result["rank"])


def test_too_little_data_says_what_is_needed():
    with pytest.raises(MeshcastError, match="at least 3 sites, and the POS has 1"):
        suggest(rated({"x": SHOPS["x"]}))
    with pytest.raises(MeshcastError, match="at least one whole month"):
        suggest(rated(SHOPS), per="month")
    with pytest.raises(MeshcastError, match="2 sites have each sold on 7 days"):
        suggest(rated(SHOPS, days=3))


@pytest.mark.parametrize("share", [0.05, 0.6])
def test_similarity_is_pearsons_on_sparse_and_dense_ratings(share):
    random = np.random.default_rng(0)
    known = random.random((120, 200)) < share
    deviations = random.normal(size=known.shape) * known
    neighbours = Similarity(deviations, known).nearest(np.arange(120), 3)
    for x in range(0, 120, 9):
        expected = []
        for y in range(120):
            own, theirs = deviations[[x, y]][:, known[x] & known[y]]
            if x != y and len(own) >= 2:
                expected.append(own @ theirs / np.sqrt((own @ own) * (theirs @ theirs)))
        assert neighbours.weight[x] == pytest.approx([*sorted(expected)[::-1], 0, 0, 0][:3])


@pytest.mark.parametrize("seed", range(8))
def test_rows_are_unstocked_ranked_and_add_up(seed):
    table = scattered(seed, sites=7, items=9)
    method = list(RECIPES.values())[seed % 2]
    table["quantity"] *= table["item"].str[1:].astype(int) + 1
    result = suggest(table, method=method, per=("day", "week", "month")[seed % 3])
    assert not result.index.isin(pd.MultiIndex.from_frame(table[["site", "item"]])).any()
    ranked = result[result["status"] == "ranked"]
    for _, rows in ranked.groupby("site"):
        assert rows["forecast"].is_monotonic_decreasing
        assert rows["rank"].tolist() == list(range(1, len(rows) + 1))
    known = result.dropna(subset="forecast")
    if method is ScaledFilter:
        parts = known[["item_level", "site_size", "cluster_effect", "similar_effect"]].prod(axis=1)
    else:
        parts = known["site_mean"] + known["similar_shift"]
    assert len(known)
    assert known["forecast"].to_numpy() == pytest.approx(parts.to_numpy(), rel=1e-3)


def test_hidden_pairs_take_no_part_in_fitting():
    sales = sales_of(scattered(0, sites=8, items=10))
    hidden = np.random.default_rng(0).random((len(sales.sites), len(sales.items))) < 0.2
    truth = period_sales(sales, "day", 12).rated(Cleaning()).values

    def forecasts(scale):
        quantity = sales.quantity * np.where(hidden.ravel()[sales.pair], scale, 1)
        changed = ItemSales(sales.sites, sales.items, sales.pair, sales.day, quantity)
        result = {method: period_sales(changed, "day", 12) for method in RECIPES.values()}
        return evaluation._forecast_fold(result, truth, hidden, Items())

    assert forecasts(1)["scaled"].notna().any()
    pd.testing.assert_frame_equal(forecasts(1), forecasts(1000))


@pytest.mark.real_data
def test_beats_the_items_median_on_1c(real_data):
    pos = pd.read_parquet(real_data / "items/one_c_pos.parquet").drop_duplicates()
    sales = ItemSales.of(pos.assign(date=pd.to_datetime(pos["date"])))
    errors = evaluation.evaluate(sales, Items(), "month").loc["random", "error"]
    assert errors["scaled"] <= 0.8 * errors["item_median"]
