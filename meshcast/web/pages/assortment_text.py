"""The assortment in words, for the page, the report and the terminal."""

import pandas as pd

from meshcast.i18n import Locale
from meshcast.models.assortment.suggestions import FEWEST_ITEMS, SIMILAR_SITES_SHOWN, Assortment
from meshcast.web.pages.common import Row, long_date


def periods(locale: Locale) -> dict[str, str]:
    return {
        "day": locale("per day", "1日あたり"),
        "week": locale("per week", "1週あたり"),
        "month": locale("per month", "1か月あたり"),
    }


def recipes(locale: Locale) -> dict[str, str]:
    return {
        "scaled": locale("Scaled by size", "店の規模で補正"),
        "paper": locale("The paper's", "論文の方式"),
    }


def basis(result: Assortment, locale: Locale) -> str:
    """Says what the numbers mean, and which sales they rest on."""
    return locale(
        "The typical quantity {} of items that a site has never sold, from sales of {} to {}.",
        "未取扱の商品を置いた場合の{}の販売数の目安です（{}〜{}の実績による）。",
        periods(locale)[result.per],
        long_date(result.start, locale),
        long_date(result.stop - 1, locale),
    )


def clustering(result: Assortment, locale: Locale) -> str:
    """Says how the items were clustered."""
    if result.threshold == 0:
        return locale(
            "Items are not clustered (threshold 0).", "商品はまとめていません（しきい値 0）。"
        )
    return locale(
        "{:,} items form {:,} clusters at a cosine distance of {:g}.",
        "{:,}商品を{:,}のクラスタにまとめています（コサイン距離 {:g}）。",
        len(result.items),
        result.clusters.max() + 1,
        result.threshold,
    )


def parts(locale: Locale) -> dict[str, tuple[str, str]]:
    """The operator and the name of each part of a forecast."""
    return {
        "item_level": ("", locale("At a site of usual size", "標準的な規模の店での販売数")),
        "site_size": ("×", locale("This site's size", "この店の規模")),
        "cluster_effect": ("×", locale("How it sells the cluster", "同じクラスタの売れ行き")),
        "similar_effect": ("×", locale("How similar sites sell it", "類似店での売れ行き")),
        "site_mean": ("", locale("This site's mean", "この店の平均")),
        "similar_shift": ("+", locale("Similar sites, against their means", "類似店の平均との差")),
    }


def statuses(locale: Locale) -> dict[str, str]:
    """A heading for each reason why an item is not ranked."""
    return {
        "off_sale": locale("No site sells these now", "現在どの店も販売していない商品"),
        "few_sites": locale(
            "No number: too few sites have sold these for long enough",
            "販売実績のある店が少なく、予測できない商品",
        ),
        "few_items": locale(
            "No number: this site has usable sales of fewer than {} items",
            "この店の実績が{}品に満たず、予測できない商品",
            FEWEST_ITEMS,
        ),
        "no_similar_site": locale(
            "No number: no similar site sells these", "類似店に実績がなく、予測できない商品"
        ),
    }


def nothing_to_suggest(unstocked: int, locale: Locale) -> str:
    if not unstocked:
        return locale(
            "Nothing to suggest: every item is stocked.", "すべての商品を取り扱っています。"
        )
    return locale(
        "Nothing to suggest: the unstocked items are off sale, or the evidence is too thin.",
        "未取扱の商品は、販売終了か根拠が不十分なため提案できません。",
    )


def sellers(row: Row) -> list[tuple[str, float, float]]:
    """The id, similarity and quantity sold of the most similar sites that sell the item."""
    return [
        (row[f"similar_{n}"], row[f"similarity_{n}"], row[f"sells_{n}"])
        for n in range(1, SIMILAR_SITES_SHOWN + 1)
        if pd.notna(row[f"similar_{n}"])
    ]


def evaluation_note(scores: pd.DataFrame, locale: Locale) -> str:
    """Says how the suggestions were tested, or why they could not be."""
    if scores.empty:
        return locale("There are too few ratings to test on.", "検証に使える実績が足りません。")
    return locale(
        "Mean absolute error on pairs hidden before any fitting. Lower is better. Where a method "
        "gives no number, it is scored on the item's median.",
        "学習前に隠した店と商品の組での平均絶対誤差（小さいほど良い）。予測できない組は商品の"
        "中央値で採点します。",
    )


def score_table(scores: pd.DataFrame, locale: Locale) -> tuple[list[str], dict[str, list[str]]]:
    """The headers of the table of scores, and each method's row of cells."""
    tests = {"random": locale("At random", "無作為"), "longest": locale("Longest sold", "長期販売")}
    methods = {
        "scaled": recipes(locale)["scaled"],
        "paper_clustered": locale("Paper, clustered", "論文・クラスタあり"),
        "paper_plain": locale("Paper, unclustered", "論文・クラスタなし"),
        "item_median": locale("Item's median", "商品の中央値"),
    }
    table = scores.unstack("test")
    run_tests = [test for test in tests if test in table["error"]]
    headers = [f"{tests[test]} ({table['pairs'][test].iloc[0]:,})" for test in run_tests]
    rows = {
        name: [
            label,
            *(locale.number(table["error"][test][name], 3) for test in run_tests),
            f"{table['answered'][run_tests[0]][name]:.0%}",
        ]
        for name, label in methods.items()
    }
    return ["", *headers, locale("Answered", "予測率")], rows
