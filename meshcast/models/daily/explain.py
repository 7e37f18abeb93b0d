"""Explains a plan: how it differs from earlier months, and which features drive it."""

import numpy as np
import pandas as pd

from meshcast.arrays import Floats
from meshcast.features.calendar import Calendar
from meshcast.features.core import nanstats
from meshcast.features.daily.labels import feature_label, rule_label
from meshcast.i18n import Locale
from meshcast.models.daily.plan import EVENT_PREFIX, LIKELY_OPEN, PAST_DAYS, Plan
from meshcast.models.daily.totals import Grouping
from meshcast.workspace.date_rules import parse_rule

# In days. Both are whole weeks, so that each day is compared with the same weekday.
MONTH_BEFORE = 28
QUARTER_BEFORE = 91


def actuals_before(plan: Plan, days: int) -> Floats:
    """(series, day): the actuals `days` days before each day of the plan."""
    return plan.actual[:, PAST_DAYS - days :][:, : len(plan.days)]


def overview(plan: Plan, grouping: Grouping) -> pd.DataFrame:
    """Each group's `total`, its trading `days`, and its change on a `month` and a `quarter` before.

    Changes are fractions, over the days on which a series traded then and is to trade now.
    """

    def summed(values: Floats) -> Floats:
        return np.asarray(grouping.over_series(values).sum(axis=1))

    likely_open = plan.chance_open >= LIKELY_OPEN
    changes = {}
    for name, days in (("month", MONTH_BEFORE), ("quarter", QUARTER_BEFORE)):
        earlier = actuals_before(plan, days)
        comparable = ~np.isnan(earlier) & likely_open
        total_now = summed(np.where(comparable, plan.mean, 0))
        total_then = summed(np.where(comparable, earlier, 0))
        changes[name] = nanstats.divide(total_now, total_then) - 1
    trading = (grouping.over_series(likely_open.astype(float)) > 0).sum(axis=1)
    return grouping.keys.assign(total=summed(plan.mean * plan.chance_open), days=trading, **changes)


def reasons(plan: Plan, calendar: Calendar, locale: Locale) -> pd.Series:
    """Each reason's share of importance, by its label: the largest first, and no small ones."""
    sizes = plan.mean.sum(axis=1) @ plan.importance
    words = [
        event_words(name.removeprefix(EVENT_PREFIX), calendar, locale)
        if name.startswith(EVENT_PREFIX)
        else feature_label(name, locale)
        for name in plan.features
    ]
    shares = pd.Series(sizes / (sizes.sum() or 1)).groupby(np.array(words)).sum()
    passing = (shares >= calendar.settings.daily.importance_threshold) & (shares > 0)
    return shares[passing].sort_values(ascending=False)


def event_words(feature: str, calendar: Calendar, locale: Locale) -> str:
    """An event's label. A name that is or ends in a date rule has that rule put into words.

    `retune` names an event by its rule, and a moved one "old name: rule".
    """
    old_name, separator, rule = feature.rpartition(": ")
    try:
        return old_name + separator + rule_label(parse_rule(rule), calendar, locale)
    except ValueError:
        return feature
