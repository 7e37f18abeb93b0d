"""The monthly forecast in words, for the page, the report and the terminal."""

import math

from meshcast.i18n import Locale
from meshcast.models.item_sales import as_date, first_day
from meshcast.models.monthly.blend import Constants
from meshcast.models.monthly.evaluation import MonthlyEvaluation
from meshcast.models.monthly.forecast import FACTORS, FEWEST_MONTHS, TERMS, WEIGHTS, MonthlyForecast
from meshcast.web.pages.common import Row, exact, long_date


def month_name(number: int, locale: Locale) -> str:
    return locale.month(as_date(first_day(number)))


def basis(result: MonthlyForecast, locale: Locale) -> str:
    """Says which sales the forecast rests on."""
    text = locale(
        "From sales up to {}.",
        "{}までの販売実績による予測です。",
        long_date(result.last_day, locale),
    )
    if result.unfinished:
        text += locale(
            " The remaining days before {} are filled in with their own forecast.",
            "それ以降、{}までの日は予測値で補っています。",
            month_name(result.month, locale),
        )
    return text


def weights(constants: Constants, locale: Locale) -> str:
    """Lists the weights of the blend."""
    text = locale(
        "Weights: last month {:g}, the month before {:g}, a year ago {:g}, the other months {:g}.",
        "重み: 前月 {:g}、前々月 {:g}、前年同月 {:g}、その他の月 {:g}。",
        *constants.weights,
    )
    if math.isfinite(constants.busy_above):
        text += locale(
            " Where the other months average over {:g}: {:g}, {:g}, {:g}, {:g}.",
            "その他の月の平均が {:g} を超える場合は {:g}、{:g}、{:g}、{:g}。",
            constants.busy_above,
            *constants.busy_weights,
        )
    return text


def terms(locale: Locale) -> dict[str, str]:
    """The label of each term and factor of a forecast, by its column."""
    return {
        "x1": locale("Last month", "前月"),
        "x2": locale("The month before", "前々月"),
        "x12": locale("A year ago", "前年同月"),
        "rest": locale("Mean of the other months", "その他の月の平均"),
        "constant": locale("Constant for its age", "発売後の係数"),
        "on_sale": locale("Share of the month on sale", "販売日数の割合"),
        "campaign": locale("Campaign", "キャンペーン"),
        "season": locale("Season", "季節"),
    }


def rules(locale: Locale) -> dict[str, tuple[str, str]]:
    """A short name and an explanation for each value of the `rule` column."""
    return {
        "blend": ("", ""),
        "short_history": (
            locale("short history", "履歴が短い"),
            locale("There is less than a year of sales.", "販売実績が1年に満たない商品です。"),
        ),
        "launch": (
            locale("launch", "新発売"),
            locale(
                "No sales yet: this is what earlier new items sold per site in their first month.",
                "実績がないため、過去の新商品の発売月の1店あたり販売数を使います。",
            ),
        ),
        "second_month": (
            locale("2nd month", "発売2か月目"),
            locale(
                "Launched last month, which is scaled to a full month by its days on sale.",
                "前月に発売。前月の数量は販売日数で1か月分に換算しています。",
            ),
        ),
        "third_month": (
            locale("3rd month", "発売3か月目"),
            locale(
                "Launched two months ago, so only its first full month counts.",
                "前々月に発売のため、前月の数量だけを使います。",
            ),
        ),
        "first_year": (
            locale("first year", "発売1年目"),
            locale(
                "There is no month a year ago, so its weight goes to the other months.",
                "前年同月がないため、その重みをその他の月に回します。",
            ),
        ),
        "returning": (
            locale("returning", "再登場"),
            locale(
                "Off sale now, and it began in this month last year.",
                "現在は販売していませんが、昨年はこの月から売れ始めました。",
            ),
        ),
        "relaunch": (
            locale("relaunch", "再発売"),
            locale(
                "The item calendar brings it back.", "商品カレンダーで再発売が予定されています。"
            ),
        ),
        "ended": (locale("ended", "終売"), locale("No longer on sale.", "販売を終了しています。")),
        "closed": (
            locale("site closed", "休業中"),
            locale(
                "The site has sold nothing for four weeks.", "この店は4週間以上販売がありません。"
            ),
        ),
    }


def weighted_terms(row: Row) -> list[tuple[str, float, float]]:
    """The column, weight and value of each term whose weight is not zero."""
    pairs = zip(TERMS, WEIGHTS, strict=True)
    return [(term, row[weight], row[term]) for term, weight in pairs if row[weight]]


def multipliers(row: Row) -> list[tuple[str, float]]:
    """The column and value of each factor that changes the forecast."""
    return [(name, row[name]) for name in FACTORS if row[name] != 1 and row["blend"]]


def arithmetic(row: Row, locale: Locale) -> str:
    """The sum that gives a row's forecast, on one line."""
    parts = [
        exact(value) if weight == 1 else f"{weight:g}×{exact(value)}"
        for _, weight, value in weighted_terms(row)
    ]
    text = " + ".join(parts) or exact(row["blend"])
    if factors := multipliers(row):
        text = f"({text})" if len(parts) > 1 else text
        text += "".join(f" × {exact(factor)}" for _, factor in factors)
    rule_name, _ = rules(locale)[row["rule"]]
    return f"{text} [{rule_name}]" if rule_name else text


def methods(locale: Locale) -> dict[str, str]:
    """The label of each method that the evaluation scores."""
    return {
        "forecast": locale("Blend", "加重平均"),
        "mean": locale("Plain mean", "単純平均"),
        "last_month": locale("Last month", "前月と同じ"),
    }


def groups(locale: Locale) -> dict[str, str]:
    """The label of each group of items that the evaluation scores."""
    return {
        "sold_before": locale("Sold in the year before", "直前1年に販売あり"),
        "established": locale("– older items", "– 既存商品"),
        "first_year": locale("– new items, first year", "– 発売1年目の商品"),
        "launched": locale("New items, launch month", "当月発売の商品"),
    }


def evaluation_note(evaluation: MonthlyEvaluation | None, locale: Locale) -> str:
    """Says how the forecast was tested, or why it could not be."""
    if evaluation is None:
        return locale(
            "Testing the forecast needs {} finished months.",
            "精度の検証には{}か月分のデータが必要です。",
            FEWEST_MONTHS + 1,
        )
    text = locale(
        "RMSLE from {} to {}, each month forecast from earlier data only. Lower is better.",
        "{}から{}までの各月を、それ以前のデータだけで予測したときのRMSLE（小さいほど良い）。",
        *(month_name(number, locale) for number in evaluation.months.index[[0, -1]]),
    )
    if sites := evaluation.sample_of_sites:
        text += locale(" On a sample of {:,} sites.", "{:,}店を抽出して検証しています。", sites)
    return text
