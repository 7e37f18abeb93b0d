"""The weights and constants with the least RMSLE over the last twelve finished months."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize, minimize_scalar

from meshcast.arrays import Floats, Ints
from meshcast.models.monthly.blend import NEW_ITEM_RULES, YEAR, Constants, Rule, Terms, terms
from meshcast.models.monthly.monthly_sales import MonthlySales
from meshcast.workspace.settings.items import Weights

_MOST_PAIRS = 8000  # a larger chain is fitted on a sample, to bound the time
_FEWEST_ITEMS = 3  # for a constant to be fitted; with fewer it would not carry over to others
_BUSY_SHARE = 0.25  # of the examples, that get the second set of weights
_FEWEST_IN_A_SET = 1000  # examples for each set of weights, or else there is only one set
_AGE_BANDS = ((1, 1), (2, 2), (3, 5), (6, 11))  # first and last ages that share a constant
_LARGEST_FACTOR = 4  # the upper bound of the search for a constant


def terms_at(
    history: MonthlySales, past: Floats, rows: Ints, month: int, first_month: Ints
) -> Terms:
    """The terms for `month` of the pairs in `rows`, with those off sale marked in their rule.

    `past` and `first_month` are as `history.adjusted` and `history.first_month`, but may be
    extended by forecasts.
    """
    year = past[rows, max(0, month - YEAR) : month]
    found = terms(year, month - first_month[rows], history.was_launched[rows])
    ended = history.off_sale(rows, min(month, history.months) - 1)
    found.rule[ended] = Rule.ENDED
    found.rule[ended & history.began_a_year_before(rows, month)] = Rule.RETURNING
    return found


def fit(history: MonthlySales, fixed: Weights | None) -> Constants:
    """Fit the weights, unless they are `fixed`, and then the constants on top of them."""
    months = range(max(1, history.finished - YEAR), history.finished)
    examples, actual, item = _examples(history, months)
    constants = Constants(fixed) if fixed else _fit_weight_sets(examples, actual)
    blend = examples.blend(constants)

    def factor(wanted: np.ndarray) -> float:
        wanted = wanted & (blend > 0)
        if len(np.unique(item[wanted])) < _FEWEST_ITEMS:
            return 1
        return _fit_multiplier(blend[wanted], actual[wanted])

    new = np.isin(examples.rule, NEW_ITEM_RULES)
    by_age: list[float] = []
    for first, last in _AGE_BANDS:
        in_band = new & (examples.age >= first) & (examples.age <= last)
        by_age += [factor(in_band)] * (last + 1 - first)
    returning = factor(examples.rule == Rule.RETURNING)
    return replace(
        constants, launch=_launch_quantity(history), by_age=tuple(by_age), returning=returning
    )


def _examples(history: MonthlySales, months: range) -> tuple[Terms, Floats, Ints]:
    """For each month and each pair that sold in the year before: its terms, actual and item."""
    recent = np.flatnonzero(history.sold[:, -2 * YEAR :].any(axis=1))
    sample = np.sort(np.random.default_rng(0).permutation(recent)[:_MOST_PAIRS])
    parts = []
    for month in months:
        sold_before = history.sold[sample, max(0, month - YEAR) : month].any(axis=1)
        rows = sample[sold_before & history.usable[history.pairs.site[sample], month]]
        found = terms_at(history, history.adjusted, rows, month, history.first_month)
        # An item dropped during the month says nothing about the demand for those that stay.
        dropped = history.off_sale(rows, month) & (found.rule != Rule.RETURNING)
        found.rule[dropped] = Rule.ENDED
        actual = history.adjusted[rows, month]
        parts.append((found.x, found.age, found.rule, actual, history.pairs.item[rows]))
    x, age, rule, actual, item = map(np.concatenate, zip(*parts, strict=True))
    return Terms(x, age, rule), actual, item


def _fit_weight_sets(examples: Terms, actual: Floats) -> Constants:
    """One set of weights or, with enough examples, one for slow pairs and one for busy pairs.

    Slow sellers are noisy and need a long average, while busy ones follow their last month.
    """
    wanted = np.isin(examples.rule, [Rule.BLEND, Rule.SHORT_HISTORY]) & (examples.age >= 3)
    x = examples.x[wanted]
    target = np.log1p(actual[wanted])
    # Under a year of age, the weight of x12 goes to the mean of the other months.
    x[:, 2] = np.where(examples.age[wanted] >= YEAR, x[:, 2], x[:, 3])
    if len(x) >= 2 * _FEWEST_IN_A_SET:
        limit = round(float(np.quantile(x[:, 3], 1 - _BUSY_SHARE)), 1)
        busy = x[:, 3] > limit
        if min(busy.sum(), (~busy).sum()) >= _FEWEST_IN_A_SET:
            slow_weights = _fit_weights(x[~busy], target[~busy])
            busy_weights = _fit_weights(x[busy], target[busy])
            return Constants(slow_weights, busy_above=limit, busy_weights=busy_weights)
    return Constants(_fit_weights(x, target))


def _fit_weights(x: Floats, target: Floats) -> Weights:
    """Weights for the (example, 4) terms that add up to 1. `target` is log(1 + actual)."""
    start = np.array(Constants().weights)

    def loss_and_gradient(weights: Floats) -> tuple[float, Floats]:
        blend = x @ weights.clip(0)
        error = np.log1p(blend) - target
        return float(error @ error), 2 * (error / (1 + blend)) @ x

    scale = loss_and_gradient(start)[0]
    if scale < 1e-12:
        return Constants().weights
    best = minimize(
        lambda weights: tuple(part / scale for part in loss_and_gradient(weights)),
        start,
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * 4,
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
        tol=1e-9,
    ).x
    # Round to hundredths, so that the weights shown to users are exactly those used. Rounding
    # the running total keeps their sum at 1.
    w1, w2, w3, w4 = (np.diff(np.round(100 * best.clip(0).cumsum()), prepend=0) / 100).tolist()
    return w1, w2, w3, w4


def _launch_quantity(history: MonthlySales) -> float:
    """The typical launch month per site, from the twelve months up to the latest launch."""
    month, per_site = history.launches
    if not len(month):
        return Constants().launch
    return round(float(np.expm1(np.log1p(per_site[month > month.max() - YEAR]).mean())), 2)


def _fit_multiplier(base: Floats, actual: Floats) -> float:
    """The factor on `base` with the least RMSLE, to two decimals."""
    target = np.log1p(actual)
    best = minimize_scalar(
        lambda power: np.square(np.log1p(np.expm1(power) * base) - target).sum(),
        bounds=(0, np.log1p(_LARGEST_FACTOR)),
        options={"xatol": 1e-9},
    )
    return round(float(np.expm1(best.x)), 2)
