"""The weights and constants with the least RMSLE over the last twelve finished months."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize, minimize_scalar

from meshcast.arrays import Floats, Ints
from meshcast.models.monthly.blend import NEW_ITEM_RULES, YEAR, Constants, Rule, Terms, terms
from meshcast.models.monthly.monthly_sales import MonthlySales
from meshcast.workspace.settings.items import Weights

_MOST_PAIRS = 8000
_FEWEST_ITEMS = 3  # for a constant of their own; fewer would only describe themselves
_BUSY_SHARE = 0.25
_FEWEST_IN_A_SET = 1000
_AGE_BANDS = ((1, 1), (2, 2), (3, 5), (6, 11))
_LARGEST_FACTOR = 4


def terms_at(
    monthly_sales: MonthlySales, past: Floats, rows: Ints, month: int, launch_month: Ints
) -> Terms:
    """`past` holds the ordinary months of all pairs, and may go on beyond the ledger's."""
    year = past[rows, max(0, month - YEAR) : month]
    found = terms(year, month - launch_month[rows], monthly_sales.was_launched[rows])
    ended = monthly_sales.off_sale(rows, min(month, monthly_sales.months) - 1)
    found.rule[ended] = Rule.ENDED
    found.rule[ended & monthly_sales.began_a_year_before(rows, month)] = Rule.RETURNING
    return found


def fit(monthly_sales: MonthlySales, fixed: Weights | None) -> Constants:
    months = range(max(1, monthly_sales.finished - YEAR), monthly_sales.finished)
    found, actual, item = _examples(monthly_sales, months)
    constants = Constants(fixed) if fixed else _with_weights(found, actual)
    blend = found.blend(constants)

    def factor(wanted: np.ndarray) -> float:
        wanted = wanted & (blend > 0)
        if len(np.unique(item[wanted])) < _FEWEST_ITEMS:
            return 1
        return _multiplier(blend[wanted], actual[wanted])

    new = np.isin(found.rule, NEW_ITEM_RULES)
    by_age: list[float] = []
    for first, last in _AGE_BANDS:
        by_age += [factor(new & (found.age >= first) & (found.age <= last))] * (last + 1 - first)
    returning = factor(found.rule == Rule.RETURNING)
    return replace(
        constants, launch=_launch(monthly_sales), by_age=tuple(by_age), returning=returning
    )


def _examples(monthly_sales: MonthlySales, months: range) -> tuple[Terms, Floats, Ints]:
    """Pairs that sold in the year before a month, what they then sold, and their items."""
    recent = np.flatnonzero(monthly_sales.sold[:, -2 * YEAR :].any(axis=1))
    sample = np.sort(np.random.default_rng(0).permutation(recent)[:_MOST_PAIRS])
    parts = []
    for month in months:
        wanted = monthly_sales.sold[sample, max(0, month - YEAR) : month].any(axis=1)
        rows = sample[wanted & monthly_sales.known[monthly_sales.pairs.site[sample], month]]
        found = terms_at(
            monthly_sales, monthly_sales.ordinary, rows, month, monthly_sales.launch_month
        )
        # That an item was dropped says nothing about the demand for those that stay.
        found.rule[monthly_sales.off_sale(rows, month) & (found.rule != Rule.RETURNING)] = (
            Rule.ENDED
        )
        actual = monthly_sales.ordinary[rows, month]
        parts.append((found.x, found.age, found.rule, actual, monthly_sales.pairs.item[rows]))
    x, age, rule, actual, item = map(np.concatenate, zip(*parts, strict=True))
    return Terms(x, age, rule), actual, item


def _with_weights(found: Terms, actual: Floats) -> Constants:
    """Slow sellers are mostly noise and need a long memory; busy ones follow their last month."""
    wanted = np.isin(found.rule, [Rule.BLEND, Rule.SHORT_HISTORY]) & (found.age >= 3)
    x, target = found.x[wanted], np.log1p(actual[wanted])
    x[:, 2] = np.where(found.age[wanted] >= YEAR, x[:, 2], x[:, 3])
    if len(x) >= 2 * _FEWEST_IN_A_SET:
        limit = round(float(np.quantile(x[:, 3], 1 - _BUSY_SHARE)), 1)
        busy = x[:, 3] > limit
        if min(busy.sum(), (~busy).sum()) >= _FEWEST_IN_A_SET:
            slow_weights, busy_weights = (_weights(x[s], target[s]) for s in (~busy, busy))
            return Constants(slow_weights, busy_above=limit, busy_weights=busy_weights)
    return Constants(_weights(x, target))


def _weights(x: Floats, target: Floats) -> Weights:
    start = np.array(Constants().weights)

    def loss(weights: Floats) -> tuple[float, Floats]:
        blend = x @ weights.clip(0)
        error = np.log1p(blend) - target
        return float(error @ error), 2 * (error / (1 + blend)) @ x

    scale = loss(start)[0]
    if scale < 1e-12:
        return Constants().weights
    best = minimize(
        lambda weights: tuple(part / scale for part in loss(weights)),
        start,
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * 4,
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
        tol=1e-9,
    ).x
    # Whole hundredths, so that the arithmetic on show is the arithmetic that was done.
    w1, w2, w3, w4 = (np.diff(np.round(100 * best.clip(0).cumsum()), prepend=0) / 100).tolist()
    return w1, w2, w3, w4


def _launch(monthly_sales: MonthlySales) -> float:
    """Per site and full month, from the twelve months up to the latest launch."""
    month, per_site = monthly_sales.launches
    if not len(month):
        return Constants().launch
    return round(float(np.expm1(np.log1p(per_site[month > month.max() - YEAR]).mean())), 2)


def _multiplier(base: Floats, actual: Floats) -> float:
    target = np.log1p(actual)
    best = minimize_scalar(
        lambda power: np.square(np.log1p(np.expm1(power) * base) - target).sum(),
        bounds=(0, np.log1p(_LARGEST_FACTOR)),
        options={"xatol": 1e-9},
    )
    return round(float(np.expm1(best.x)), 2)
