"""The monthly forecast in words, for the page, the report and the terminal."""

import math

from meshcast.i18n import Locale
from meshcast.models.item_sales import as_date, first_day
from meshcast.models.monthly.blend import Constants
from meshcast.models.monthly.evaluation import Evaluation
from meshcast.models.monthly.forecast import FACTORS, FEWEST_MONTHS, TERMS, WEIGHTS, Monthly
from meshcast.web.pages.item_tables import Row, exact, long_date


def month(number: int, t: Locale) -> str:
    return t.month(as_date(first_day(number)))


def basis(result: Monthly, t: Locale) -> str:
    text = t(
        "From sales up to {}.", "{}までの販売実績による予測です。", long_date(result.last_day, t)
    )
    if result.unfinished:
        text += t(
            " The remaining days before {} are filled in with their own forecast.",
            "それ以降、{}までの日は予測値で補っています。",
            month(result.month, t),
        )
    return text


def weights(constants: Constants, t: Locale) -> str:
    text = t(
        "Weights: last month {:g}, the month before {:g}, a year ago {:g}, the other months {:g}.",
        "重み: 前月 {:g}、前々月 {:g}、前年同月 {:g}、その他の月 {:g}。",
        *constants.weights,
    )
    if math.isfinite(constants.busy_above):
        text += t(
            " Where the other months average over {:g}: {:g}, {:g}, {:g}, {:g}.",
            "その他の月の平均が {:g} を超える場合は {:g}、{:g}、{:g}、{:g}。",
            constants.busy_above,
            *constants.busy_weights,
        )
    return text


def terms(t: Locale) -> dict[str, str]:
    return {
        "x1": t("Last month", "前月"),
        "x2": t("The month before", "前々月"),
        "x12": t("A year ago", "前年同月"),
        "rest": t("Mean of the other months", "その他の月の平均"),
        "constant": t("Constant for its age", "発売後の係数"),
        "on_sale": t("Share of the month on sale", "販売日数の割合"),
        "campaign": t("Campaign", "キャンペーン"),
        "season": t("Season", "季節"),
    }


def rules(t: Locale) -> dict[str, tuple[str, str]]:
    """A short name and a sentence for each."""
    return {
        "blend": ("", ""),
        "short_history": (
            t("short history", "履歴が短い"),
            t("There is less than a year of sales.", "販売実績が1年に満たない商品です。"),
        ),
        "launch": (
            t("launch", "新発売"),
            t(
                "No sales yet: this is what earlier new items sold per site in their first month.",
                "実績がないため、過去の新商品の発売月の1店あたり販売数を使います。",
            ),
        ),
        "second_month": (
            t("2nd month", "発売2か月目"),
            t(
                "Launched last month, which is scaled to a full month by its days on sale.",
                "前月に発売。前月の数量は販売日数で1か月分に換算しています。",
            ),
        ),
        "third_month": (
            t("3rd month", "発売3か月目"),
            t(
                "Launched two months ago, so only its first full month counts.",
                "前々月に発売のため、前月の数量だけを使います。",
            ),
        ),
        "first_year": (
            t("first year", "発売1年目"),
            t(
                "There is no month a year ago, so its weight goes to the other months.",
                "前年同月がないため、その重みをその他の月に回します。",
            ),
        ),
        "returning": (
            t("returning", "再登場"),
            t(
                "Off sale now, and it began in this month last year.",
                "現在は販売していませんが、昨年はこの月から売れ始めました。",
            ),
        ),
        "relaunch": (
            t("relaunch", "再発売"),
            t("The item calendar brings it back.", "商品カレンダーで再発売が予定されています。"),
        ),
        "ended": (t("ended", "終売"), t("No longer on sale.", "販売を終了しています。")),
        "closed": (
            t("site closed", "休業中"),
            t("The site has sold nothing for four weeks.", "この店は4週間以上販売がありません。"),
        ),
    }


def weighted(row: Row) -> list[tuple[str, float, float]]:
    """The terms that count: name, weight and value."""
    return [(x, row[w], row[x]) for x, w in zip(TERMS, WEIGHTS, strict=True) if row[w]]


def multipliers(row: Row) -> list[tuple[str, float]]:
    return [(name, row[name]) for name in FACTORS if row[name] != 1 and row["blend"]]


def arithmetic(row: Row, t: Locale) -> str:
    parts = [exact(x) if w == 1 else f"{w:g}×{exact(x)}" for _, w, x in weighted(row)]
    text = " + ".join(parts) or exact(row["blend"])
    if factors := multipliers(row):
        text = f"({text})" if len(parts) > 1 else text
        text += "".join(f" × {exact(factor)}" for _, factor in factors)
    return f"{text} [{name}]" if (name := rules(t)[row["rule"]][0]) else text


def methods(t: Locale) -> dict[str, str]:
    return {
        "forecast": t("Blend", "加重平均"),
        "mean": t("Plain mean", "単純平均"),
        "last_month": t("Last month", "前月と同じ"),
    }


def groups(t: Locale) -> dict[str, str]:
    return {
        "sold_before": t("Sold in the year before", "直前1年に販売あり"),
        "established": t("– older items", "– 既存商品"),
        "first_year": t("– new items, first year", "– 発売1年目の商品"),
        "launched": t("New items, launch month", "当月発売の商品"),
    }


def tested(evaluation: Evaluation | None, t: Locale) -> str:
    if evaluation is None:
        return t(
            "Testing the forecast needs {} finished months.",
            "精度の検証には{}か月分のデータが必要です。",
            FEWEST_MONTHS + 1,
        )
    text = t(
        "RMSLE from {} to {}, each month forecast from earlier data only. Lower is better.",
        "{}から{}までの各月を、それ以前のデータだけで予測したときのRMSLE（小さいほど良い）。",
        *(month(number, t) for number in evaluation.months.index[[0, -1]]),
    )
    if sites := evaluation.sample_of_sites:
        text += t(" On a sample of {:,} sites.", "{:,}店を抽出して検証しています。", sites)
    return text
