"""What a plan says beyond its figures: the change from earlier months, and its reasons."""

import numpy as np
import pandas as pd

from meshcast.arrays import Floats
from meshcast.features.calendar import Calendar
from meshcast.features.core import nanstats
from meshcast.features.daily.labels import feature_words, rule_words
from meshcast.i18n import Locale
from meshcast.models.daily.plan import EVENT, PAST_DAYS, Plan
from meshcast.models.daily.totals import Grouping
from meshcast.workspace.date_rules import parse_rule

MONTH_BEFORE, QUARTER_BEFORE = 28, 91  # whole weeks, so that weekdays are compared with their like


def before(plan: Plan, days: int) -> Floats:
    """The actuals so many days before each day of the plan, (series, day)."""
    return plan.actual[:, PAST_DAYS - days :][:, : len(plan.days)]


def overview(plan: Plan, grouping: Grouping) -> pd.DataFrame:
    """Each group's `total`, its trading `days`, and its change on a `month` and a `quarter` before.

    Changes are like for like: of the days on which a series traded then and is to trade now.
    """

    def summed(values: Floats) -> Floats:
        return np.asarray(grouping.over_series(values).sum(axis=1))

    changes = {}
    for name, days in (("month", MONTH_BEFORE), ("quarter", QUARTER_BEFORE)):
        then = before(plan, days)
        both = ~np.isnan(then) & (plan.chance_open >= 0.5)
        changes[name] = (
            nanstats.divide(summed(plan.mean * both), summed(np.where(both, then, 0))) - 1
        )
    trading = (grouping.over_series((plan.chance_open >= 0.5) * 1.0) > 0).sum(axis=1)
    return grouping.keys.assign(total=summed(plan.mean * plan.chance_open), days=trading, **changes)


def reasons(plan: Plan, calendar: Calendar, t: Locale) -> pd.Series:
    """Shares of importance by their words, largest first, of those that pass the threshold."""
    sizes = plan.mean.sum(axis=1) @ plan.importance
    words = [
        event_words(name.removeprefix(EVENT), calendar, t)
        if name.startswith(EVENT)
        else feature_words(name, t)
        for name in plan.features
    ]
    shares = pd.Series(sizes / (sizes.sum() or 1)).groupby(np.array(words)).sum()
    passing = (shares >= calendar.settings.daily.importance_threshold) & (shares > 0)
    return shares[passing].sort_values(ascending=False)


def event_words(feature: str, calendar: Calendar, t: Locale) -> str:
    """An event that `retune` found is named by its rule, after the one that it came from."""
    parts = feature.rpartition(": ")
    try:
        return parts[0] + parts[1] + rule_words(parse_rule(parts[2]), calendar, t)
    except ValueError:
        return feature
