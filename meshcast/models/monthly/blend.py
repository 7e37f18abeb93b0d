"""The formula f = w1·x1 + w2·x2 + w3·x12 + w4·mean(x3 … x11), and its rules for new items.

From the report "The simplest model", 2nd Big Data Analysis Contest, sales forecasting section.
"""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from meshcast.arrays import Bools, Floats, Ints
from meshcast.workspace.settings.items import Weights

YEAR = 12  # months


class Rule(IntEnum):
    """How a row is forecast. Files have the name in lower case; docs/items.md lists the rules."""

    BLEND = 0
    SHORT_HISTORY = 1  # under a year of the site's data: as for a new item, without its constant
    LAUNCH = 2
    SECOND_MONTH = 3
    THIRD_MONTH = 4
    FIRST_YEAR = 5
    RETURNING = 6
    RELAUNCH = 7  # returning because the item calendar says so, and without the constant
    ENDED = 8
    CLOSED = 9


NEW_ITEM_RULES = (Rule.LAUNCH, Rule.SECOND_MONTH, Rule.THIRD_MONTH, Rule.FIRST_YEAR)


@dataclass(frozen=True)
class Constants:
    """The fitted numbers of the formula. The defaults hold where there is too little data."""

    weights: Weights = (0.6, 0.2, 0.1, 0.1)  # where the search starts; w1 : w2 is the report's
    launch: float = 2.0  # quantity per site in a launch month; the default is the report's
    by_age: tuple[float, ...] = (1.0,) * (YEAR - 1)  # factors for 1 to 11 months after a launch
    returning: float = 1.0  # the factor for an item that comes back after a year
    # With enough data, pairs whose other months average above `busy_above` have their own weights.
    busy_above: float = math.inf
    busy_weights: Weights = weights


@dataclass(frozen=True)
class Terms:
    """What the forecasts of some pairs for one month are made of."""

    x: Floats  # (pair, 4): x1, x2, x12 and the mean of the rest; 0 where there is no such month
    age: Ints  # (pair,): months since its first
    rule: Ints  # (pair,): a `Rule`

    def weights(self, constants: Constants) -> Floats:
        """(pair, 4): the weight of each term, given the pair's age and rule."""
        table = [
            [
                (0, 0, 0, 0),  # no history, or not on sale
                (1, 0, 0, 0),  # 1 or 2 months old
                (w1, w2, 0, w3 + w4),  # 3 to 11 months old, so without x12
                (w1, w2, w3, w4),  # a year or more
                (0, 0, 1, 0),  # back after a year
            ]
            for w1, w2, w3, w4 in (constants.weights, constants.busy_weights)
        ]
        case = np.digitize(self.age, [1, 3, YEAR])
        case[np.isin(self.rule, [Rule.RETURNING, Rule.RELAUNCH])] = 4
        case[np.isin(self.rule, [Rule.LAUNCH, Rule.ENDED, Rule.CLOSED])] = 0
        busy = self.x[:, 3] > constants.busy_above
        return np.asarray(np.array(table, float)[busy.astype(int), case])

    def blend(self, constants: Constants) -> Floats:
        """(pair,): the weighted sum of the terms or, for a launch, the launch quantity."""
        blend = (self.x * self.weights(constants)).sum(axis=1)
        return np.where(self.rule == Rule.LAUNCH, constants.launch, blend)

    def constant(self, constants: Constants) -> Floats:
        """(pair,): the factor for a new or returning item, and 1 for all others."""
        by_age = np.array([1, *constants.by_age, 1])[self.age.clip(0, YEAR)]
        constant = np.where(np.isin(self.rule, NEW_ITEM_RULES), by_age, 1)
        return np.where(self.rule == Rule.RETURNING, constants.returning, constant)


def terms(past: Floats, age: Ints, was_launched: Bools) -> Terms:
    """The terms of the month that follows `past`, which is (pair, month) and 0 before a launch.

    >>> found = terms(np.array([[6.0, 2, 20, 10]]), np.array([4]), np.array([True]))
    >>> found.x.tolist(), found.blend(Constants((0.5, 0.25, 0.125, 0.125))).tolist()
    ([[10.0, 20.0, 0.0, 4.0]], [11.0])
    """
    x = np.zeros((len(past), 4))
    for term, back in enumerate((1, 2, YEAR)):
        if back <= past.shape[1]:
            x[:, term] = past[:, -back]
    other_months = age.clip(3, YEAR - 1) - 2  # how many of x3 … x11 the pair has
    x[:, 3] = past[:, 1 - YEAR : -2].sum(axis=1) / other_months
    rule = np.where(was_launched, np.array(NEW_ITEM_RULES)[age.clip(0, 3)], Rule.SHORT_HISTORY)
    return Terms(x, age, np.where(age >= YEAR, Rule.BLEND, rule))
