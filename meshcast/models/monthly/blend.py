"""The formula f = w1·x1 + w2·x2 + w3·x12 + w4·mean(x3 … x11), and its rules for new items.

From the report "The simplest model", 2nd Big Data Analysis Contest, sales forecasting section.
"""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from meshcast.arrays import Bools, Floats, Ints
from meshcast.workspace.settings.items import Weights

YEAR = 12


class Rule(IntEnum):
    """Written to files in lower case."""

    BLEND = 0
    SHORT_HISTORY = 1  # under a year of the site's data: as for a new item, without its constant
    LAUNCH = 2
    SECOND_MONTH = 3
    THIRD_MONTH = 4
    FIRST_YEAR = 5
    RETURNING = 6
    RELAUNCH = 7  # returning on the user's word, so without the constant
    ENDED = 8
    CLOSED = 9


NEW_ITEM_RULES = (Rule.LAUNCH, Rule.SECOND_MONTH, Rule.THIRD_MONTH, Rule.FIRST_YEAR)


@dataclass(frozen=True)
class Constants:
    weights: Weights = (0.6, 0.2, 0.1, 0.1)  # where the search starts; w1 : w2 is the report's
    launch: float = 2.0  # the report's guess, until the data has a launch
    by_age: tuple[float, ...] = (1.0,) * (YEAR - 1)  # for 1 to 11 months after a launch
    returning: float = 1.0
    # With enough data, pairs whose other months average above `busy_above` have their own weights.
    busy_above: float = math.inf
    busy_weights: Weights = weights


@dataclass(frozen=True)
class Terms:
    """What the forecasts of some pairs for one month are made of."""

    x: Floats  # (pair, 4): x1, x2, x12 and the mean of the rest; 0 where there is no such month
    age: Ints  # months since the first
    rule: Ints

    def weights(self, constants: Constants) -> Floats:
        """(pair, 4)"""
        table = [
            [(0, 0, 0, 0), (1, 0, 0, 0), (w1, w2, 0, w3 + w4), (w1, w2, w3, w4), (0, 0, 1, 0)]
            for w1, w2, w3, w4 in (constants.weights, constants.busy_weights)
        ]
        form = np.digitize(self.age, [1, 3, YEAR])
        form[np.isin(self.rule, [Rule.RETURNING, Rule.RELAUNCH])] = 4
        form[np.isin(self.rule, [Rule.LAUNCH, Rule.ENDED, Rule.CLOSED])] = 0
        busy = self.x[:, 3] > constants.busy_above
        return np.asarray(np.array(table, float)[busy.astype(int), form])

    def blend(self, constants: Constants) -> Floats:
        blend = (self.x * self.weights(constants)).sum(axis=1)
        return np.where(self.rule == Rule.LAUNCH, constants.launch, blend)

    def constant(self, constants: Constants) -> Floats:
        by_age = np.array([1, *constants.by_age, 1])[self.age.clip(0, YEAR)]
        constant = np.where(np.isin(self.rule, NEW_ITEM_RULES), by_age, 1)
        return np.where(self.rule == Rule.RETURNING, constants.returning, constant)


def terms(past: Floats, age: Ints, was_launched: Bools) -> Terms:
    """`past` is (pair, month), up to the month before the target, and 0 before a pair's first.

    >>> found = terms(np.array([[6.0, 2, 20, 10]]), np.array([4]), np.array([True]))
    >>> found.x.tolist(), found.blend(Constants((0.5, 0.25, 0.125, 0.125))).tolist()
    ([[10.0, 20.0, 0.0, 4.0]], [11.0])
    """
    x = np.zeros((len(past), 4))
    for term, back in enumerate((1, 2, YEAR)):
        if back <= past.shape[1]:
            x[:, term] = past[:, -back]
    x[:, 3] = past[:, 1 - YEAR : -2].sum(axis=1) / (age.clip(3, YEAR - 1) - 2)
    rule = np.where(was_launched, np.array(NEW_ITEM_RULES)[age.clip(0, 3)], Rule.SHORT_HISTORY)
    return Terms(x, age, np.where(age >= YEAR, Rule.BLEND, rule))
