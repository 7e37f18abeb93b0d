"""One month's forecast for every site and item, with its arithmetic."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from meshcast.arrays import Floats, Ints
from meshcast.errors import listing
from meshcast.models.item_sales import (
    ItemSales,
    TooLittleDataError,
    as_date,
    first_day,
    month_label,
    month_of,
    months_over,
    named,
)
from meshcast.models.monthly.blend import YEAR, Constants, Rule, Terms
from meshcast.models.monthly.events import (
    FACTOR_KINDS,
    Event,
    Pairs,
    days_offered,
    factors,
    matching,
)
from meshcast.models.monthly.fitting import fit, terms_at
from meshcast.models.monthly.monthly_sales import MonthlySales
from meshcast.workspace.settings.items import Weights

FEWEST_MONTHS = 3  # one each for x1, x2 and the mean of the rest
# Columns of the forecast table
TERMS = ("x1", "x2", "x12", "rest")
WEIGHTS = ("w1", "w2", "w3", "w4")
FACTORS = ("constant", "on_sale", *FACTOR_KINDS)
_LEAST_AGES = (1, 2, YEAR, 3)  # in months, for a pair to have each of the `TERMS`
_FURTHEST_MONTHS = 12


@dataclass(frozen=True)
class MonthlyForecast:
    """One month's forecast, and what it was made from. Months and days count from 1970."""

    month: int
    # `month, site, item, forecast, rule, blend`, the `FACTORS`, the `TERMS` and the `WEIGHTS`;
    # forecast = blend × the `FACTORS`
    table: pd.DataFrame
    constants: Constants
    last_day: int  # of the data that was used
    unfinished: range  # months whose remaining days were filled in with their own forecast
    sold: Floats  # (table row, month): net quantities of the last twelve finished months, or all
    notes: list[tuple[str, str]]  # warnings for the user, in English and Japanese


def forecast(
    sales: ItemSales,
    month: int | None = None,
    events: Sequence[Event] = (),
    weights: Weights | None = None,
) -> MonthlyForecast:
    """Forecast `month` from the sales before it; by default the month after the last sale."""
    if month is not None:
        sales = sales.where(sales.day < first_day(month))
    _require_history(sales, month)
    history = MonthlySales(sales, events)
    if month is None:
        month = history.origin + history.months
    constants = fit(history, weights)
    rows, terms, on_sale = _roll_forward(history, constants, events, month - history.origin)
    return MonthlyForecast(
        month=month,
        table=_table(history.pairs, rows, terms, on_sale, constants, events, month),
        constants=constants,
        last_day=history.last_day,
        unfinished=range(history.origin + history.finished, month),
        sold=history.sold[rows, max(0, history.finished - YEAR) : history.finished],
        notes=_notes(history, events),
    )


def _roll_forward(
    history: MonthlySales, constants: Constants, events: Sequence[Event], target: int
) -> tuple[Ints, Terms, Floats]:
    """`_month_terms` of `target`, once each unfinished month before it is filled by forecast."""
    past = np.pad(history.adjusted, ((0, 0), (0, target - history.months)))
    first_month = history.first_month.copy()
    for month in range(history.finished, target):
        rows, terms, on_sale = _month_terms(history, past, month, first_month, events)
        so_far = past[rows, month]
        elapsed = history.elapsed if month < history.months else 0
        # A launch that has no sales yet is filled by its forecast alone.
        share_seen = np.where((terms.rule == Rule.LAUNCH) & ~(so_far > 0), 0, elapsed)
        expected = np.where(on_sale > 0, terms.blend(constants) * terms.constant(constants), 0)
        past[rows, month] = share_seen * so_far + (1 - share_seen) * expected
    return _month_terms(history, past, target, first_month, events)


def _month_terms(
    history: MonthlySales, past: Floats, month: int, first_month: Ints, events: Sequence[Event]
) -> tuple[Ints, Terms, Floats]:
    """The pairs to forecast, sorted by name; their terms; and their share of the month on sale.

    Pairs that are launched in `month` are entered in `first_month`.
    """
    pairs = history.pairs
    on_sale, launch_day = days_offered(events, pairs, history.origin + month)
    announced = launch_day >= first_day(history.origin + history.finished)
    launching = launch_day >= first_day(history.origin + month)
    sold_before = past[:, max(0, month - YEAR) : month].any(axis=1)
    sold_before |= history.sold_since(month - YEAR)
    first_month[launching & ~sold_before] = month
    rows = np.flatnonzero(sold_before | announced | (first_month == month))
    item_rank = pairs.items.argsort().argsort()  # announced items are numbered out of order
    rows = rows[np.lexsort((item_rank[pairs.item[rows]], pairs.site[rows]))]

    terms = terms_at(history, past, rows, month, first_month)
    # A launch in the item calendar overrides the inference that the item is off sale.
    coming_back = announced[rows] & np.isin(terms.rule, [Rule.ENDED, Rule.RETURNING])
    terms.rule[coming_back] = np.where(launching[rows][coming_back], Rule.RELAUNCH, Rule.BLEND)
    relaunch_without_x12 = (terms.rule == Rule.RELAUNCH) & (terms.x[:, 2] == 0)
    terms.rule[relaunch_without_x12 | (terms.age <= 0)] = Rule.LAUNCH
    terms.rule[on_sale[rows] == 0] = Rule.ENDED
    terms.rule[history.closed_sites[pairs.site[rows]]] = Rule.CLOSED
    return rows, terms, on_sale[rows]


def _table(
    pairs: Pairs,
    rows: Ints,
    terms: Terms,
    on_sale: Floats,
    constants: Constants,
    events: Sequence[Event],
    month: int,
) -> pd.DataFrame:
    """`MonthlyForecast.table`, for the pairs in `rows`."""
    start = first_day(np.array([month]))
    stop = first_day(np.array([month + 1]))
    multipliers = {
        "constant": terms.constant(constants),
        "on_sale": on_sale,
        **{kind: factors(events, kind, pairs, start, stop)[rows, 0] for kind in FACTOR_KINDS},
    }
    blend = terms.blend(constants)
    has_term = terms.age[:, None] >= _LEAST_AGES
    columns = {
        "month": named(np.zeros_like(rows), pd.Index([month_label(month)])),
        "site": named(pairs.site[rows], pairs.sites),
        "item": named(pairs.item[rows], pairs.items),
        "forecast": blend * np.prod(list(multipliers.values()), axis=0),
        "rule": named(terms.rule, pd.Index([rule.name.lower() for rule in Rule])),
        "blend": blend,
        **multipliers,
        **dict(zip(TERMS, np.where(has_term, terms.x, np.nan).T, strict=True)),
        **dict(zip(WEIGHTS, terms.weights(constants).T, strict=True)),
    }
    return pd.DataFrame(columns).round(4)


def _require_history(sales: ItemSales, month: int | None) -> None:
    days = np.flatnonzero(np.bincount(sales.day[sales.quantity > 0]))
    finished = months_over(days) - month_of(days[0]) if len(days) else 0
    if finished < FEWEST_MONTHS:
        raise TooLittleDataError(
            "A monthly forecast needs {0} finished months of sales by item"
            + ("" if month is None else " before {2}")
            + ", and the POS has {1}. Import earlier months; 13 bring in the same month last year.",
            "月次予測には" + ("" if month is None else "{2} より前の") + "商品別データが{0}か月分"
            "必要ですが、{1}か月分しかありません。過去の月を取り込んでください。"
            "13か月分あれば前年同月も使えます。",
            FEWEST_MONTHS,
            finished,
            month_label(month or 0),
        )
    if month is not None and month > month_of(days[-1]) + _FURTHEST_MONTHS:
        raise TooLittleDataError(
            "Sales by item end on {0}, too long before {1}: a forecast reaches {2} months ahead. "
            "Import newer sales, or choose an earlier month.",
            "商品別データは {0} までで、{1} は予測できる{2}か月先を超えています。"
            "新しいデータを取り込むか、もっと前の月を指定してください。",
            as_date(days[-1]),
            month_label(month),
            _FURTHEST_MONTHS,
        )


def _notes(history: MonthlySales, events: Sequence[Event]) -> list[tuple[str, str]]:
    """Warnings about calendar rows that match nothing, and about sites taken as closed."""
    pairs = history.pairs
    notes = [
        (
            f'{event.place}: no {name} is called "{pattern}", so the row does nothing.',
            f"{event.place}: {name}「{pattern}」が見つからないため、この行は使われません。",
        )
        for event in events
        for name, names, pattern in (
            ("site", pairs.sites, event.site),
            ("item", pairs.items, event.item),
        )
        if not matching(names, pattern).any()
    ]
    recent = np.unique(pairs.site[history.sold[:, -YEAR:].any(axis=1)])
    closed = listing(pairs.sites[recent[history.closed_sites[recent]]])
    if closed:
        notes.append(
            (
                f"Taken as closed and forecast at 0, after four weeks without a sale: {closed}.",
                f"4週間以上販売がないため、休業とみなして予測を0にしています: {closed}",
            )
        )
    return list(dict.fromkeys(notes))
