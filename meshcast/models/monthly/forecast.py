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
from meshcast.models.monthly.events import Event, days_offered, factors, matching
from meshcast.models.monthly.fitting import fit, terms_at
from meshcast.models.monthly.monthly_sales import MonthlySales
from meshcast.workspace.settings.items import Weights

FEWEST_MONTHS = 3
TERMS = ("x1", "x2", "x12", "rest")
WEIGHTS = ("w1", "w2", "w3", "w4")
FACTORS = ("constant", "on_sale", "campaign", "season")
_FURTHEST_MONTHS = 12


@dataclass(frozen=True)
class Monthly:
    month: int
    table: pd.DataFrame  # forecast = blend × the `FACTORS`
    constants: Constants
    last_day: int  # of the data that was used
    unfinished: range  # months whose remaining days were filled in with their own forecast
    sold: Floats  # (table row, month): net quantities of the last twelve finished months, or all
    notes: list[tuple[str, str]]  # in English and Japanese


def forecast(
    sales: ItemSales,
    month: int | None = None,
    events: Sequence[Event] = (),
    weights: Weights | None = None,
) -> Monthly:
    """From the sales before `month`, which by default is the one after the last sale."""
    if month is not None:
        sales = sales.where(sales.day < first_day(month))
    _require_history(sales, month)
    monthly_sales = MonthlySales(sales, events)
    target = monthly_sales.months if month is None else month - monthly_sales.origin
    constants = fit(monthly_sales, weights)
    past = np.pad(monthly_sales.ordinary, ((0, 0), (0, target - monthly_sales.months)))
    launch_month = monthly_sales.launch_month.copy()  # -1 until a pair is launched
    for step in range(monthly_sales.finished, target + 1):
        rows, found, on_sale = _terms(monthly_sales, past, step, launch_month, events)
        if step < target:
            # The part of a month that is yet to come is expected to go as forecast.
            seen = monthly_sales.elapsed if step < monthly_sales.months else 0
            seen = seen * (past[rows, step] > 0) ** (found.rule == Rule.LAUNCH)
            expected = found.blend(constants) * found.constant(constants) * (on_sale > 0)
            past[rows, step] = seen * past[rows, step] + (1 - seen) * expected

    month = monthly_sales.origin + target
    pairs, span = (
        monthly_sales.pairs,
        (first_day(np.array([month])), first_day(np.array([month + 1]))),
    )
    multipliers = {
        "constant": found.constant(constants),
        "on_sale": on_sale,
        **{kind: factors(events, kind, pairs, *span)[rows, 0] for kind in FACTORS[2:]},
    }
    blend = found.blend(constants)
    exists = found.age[:, None] >= [1, 2, YEAR, 3]
    table = pd.DataFrame(
        {
            "month": named(np.zeros_like(rows), pd.Index([month_label(month)])),
            "site": named(pairs.site[rows], pairs.sites),
            "item": named(pairs.item[rows], pairs.items),
            "forecast": blend * np.prod(list(multipliers.values()), axis=0),
            "rule": named(found.rule, pd.Index([rule.name.lower() for rule in Rule])),
            "blend": blend,
            **multipliers,
            **dict(zip(TERMS, np.where(exists, found.x, np.nan).T, strict=True)),
            **dict(zip(WEIGHTS, found.weights(constants).T, strict=True)),
        }
    ).round(4)
    return Monthly(
        month,
        table,
        constants,
        monthly_sales.last_day,
        range(monthly_sales.origin + monthly_sales.finished, month),
        monthly_sales.sold[rows, max(0, monthly_sales.finished - YEAR) : monthly_sales.finished],
        _notes(monthly_sales, events),
    )


def _terms(
    monthly_sales: MonthlySales,
    past: Floats,
    month: int,
    launch_month: Ints,
    events: Sequence[Event],
) -> tuple[Ints, Terms, Floats]:
    """The pairs to forecast, their terms, and their share of the month. Records launches."""
    pairs = monthly_sales.pairs
    on_sale, launch_day = days_offered(events, pairs, monthly_sales.origin + month)
    announced = launch_day >= first_day(monthly_sales.origin + monthly_sales.finished)
    launching = launch_day >= first_day(monthly_sales.origin + month)
    sold_before = past[:, max(0, month - YEAR) : month].any(axis=1)
    sold_before |= monthly_sales.sold_since(month - YEAR)
    launch_month[launching & ~sold_before] = month
    rows = np.flatnonzero(sold_before | announced | (launch_month == month))
    rows = rows[np.lexsort((pairs.items.argsort().argsort()[pairs.item[rows]], pairs.site[rows]))]

    found = terms_at(monthly_sales, past, rows, month, launch_month)
    # The user's word that an item comes back outranks its silence.
    back = announced[rows] & np.isin(found.rule, [Rule.ENDED, Rule.RETURNING])
    found.rule[back] = np.where(launching[rows][back], Rule.RELAUNCH, Rule.BLEND)
    other_month = (found.rule == Rule.RELAUNCH) & (found.x[:, 2] == 0)
    found.rule[other_month | (found.age <= 0)] = Rule.LAUNCH
    found.rule[on_sale[rows] == 0] = Rule.ENDED
    found.rule[monthly_sales.closed_sites[pairs.site[rows]]] = Rule.CLOSED
    return rows, found, on_sale[rows]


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


def _notes(monthly_sales: MonthlySales, events: Sequence[Event]) -> list[tuple[str, str]]:
    pairs = monthly_sales.pairs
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
    recent = np.unique(pairs.site[monthly_sales.sold[:, -YEAR:].any(axis=1)])
    if closed := listing(pairs.sites[recent[monthly_sales.closed_sites[recent]]]):
        notes.append(
            (
                f"Taken as closed and forecast at 0, after four weeks without a sale: {closed}.",
                f"4週間以上販売がないため、休業とみなして予測を0にしています: {closed}",
            )
        )
    return list(dict.fromkeys(notes))
