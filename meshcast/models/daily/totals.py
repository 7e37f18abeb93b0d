"""A plan by day, three days or week, for each series or for the chain."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from meshcast.arrays import Bools, Floats, Ints
from meshcast.errors import MeshcastError
from meshcast.features.core import nanstats
from meshcast.features.date_rules import dates_of
from meshcast.models.common.quantiles import RANGE_QUANTILES
from meshcast.models.daily.plan import LIKELY_OPEN, PAST_DAYS, Plan

PERIOD_DAYS = {"day": 1, "3days": 3, "week": 7}
CHAIN = "chain"  # the `site` of a sum over all sites


@dataclass(frozen=True)
class Grouping:
    """Adds (series, day) arrays up into (group, period) ones. Periods start at the first day."""

    keys: pd.DataFrame  # each group's `site`, and its `item` if it has one
    members: Ints  # (series,): its group
    per: str  # a key of `PERIOD_DAYS`

    @classmethod
    def of(cls, keys: pd.DataFrame, per: str, *, chain: bool) -> "Grouping":
        """A group for each series in `keys` or, with `chain`, for all sites together."""
        if per not in PERIOD_DAYS:
            raise MeshcastError(f'"{per}" is not a period; use {", ".join(PERIOD_DAYS)}.')
        groups = (keys.assign(site=CHAIN) if chain else keys).groupby(list(keys.columns))
        return cls(groups.size().index.to_frame(index=False), groups.ngroup().to_numpy(), per)

    @property
    def length(self) -> int:
        """The days in a period."""
        return PERIOD_DAYS[self.per]

    def over_series(self, values: Floats) -> Floats:
        """Sum (series, n) into (group, n)."""
        sums = np.zeros((len(self.keys), values.shape[1]))
        np.add.at(sums, self.members, values)
        return sums

    def over_days(self, values: Floats | Bools) -> Floats:
        """Sum (n, day) into (n, period)."""
        starts = np.arange(0, values.shape[1], self.length)
        return np.asarray(np.add.reduceat(values.astype(float), starts, axis=1))

    def sums(self, values: Floats) -> Floats:
        """Sum (series, day) into (group, period)."""
        return self.over_days(self.over_series(values))

    def divisor(self, trading: Floats) -> Floats:
        """(group, period): the days on which a group trades for a three-day mean, 1 for a sum."""
        days = self.over_days(np.minimum(self.over_series(trading), 1))
        return days if self.per == "3days" else np.ones_like(days)

    def actuals(self, amounts: Floats) -> Floats:
        """(series, day) amounts as (group, period) figures; NaN where nothing traded."""
        trading = (~np.isnan(amounts)).astype(float)
        divisor = np.where(self.sums(trading) > 0, self.divisor(trading), 0)
        return nanstats.divide(self.sums(np.nan_to_num(amounts)), divisor)

    def table(self, first: int, count: int, columns: dict[str, np.ndarray]) -> pd.DataFrame:
        """(group, period) `columns` as rows, for `count` days from the day `first`."""
        starts = np.arange(0, count, self.length)
        table = self.keys.loc[self.keys.index.repeat(len(starts))].reset_index(drop=True)
        table.insert(0, "date", dates_of(np.tile(first + starts, len(self.keys))))
        table = table.assign(**{name: values.ravel() for name, values in columns.items()})
        if self.length > 1:
            table["days"] = np.tile(np.minimum(count - starts, self.length), len(self.keys))
        return table


def totals(plan: Plan, grouping: Grouping) -> pd.DataFrame:
    """The plan as a table with a row for each group and period.

    Its columns are `date`, the keys, `forecast, lower, upper, mean, closed, actual` and, for
    periods longer than a day, `days`.

    A single day of one series is its median. Sums are of means, since medians do not add up, and
    count each day by the chance that the site opens.
    """
    closed = grouping.sums((plan.chance_open >= LIKELY_OPEN).astype(float)) == 0
    if grouping.length == 1 and len(grouping.keys) == len(plan.keys):
        forecast, lower, upper, mean = map(
            grouping.over_series, (plan.forecast, plan.lower, plan.upper, plan.mean)
        )
    else:
        # A group that is closed for a whole period gets what opening would bring, as a day does.
        all_closed = closed.repeat(grouping.length, axis=1)[grouping.members, : len(plan.days)]
        forecast, lower, upper = _sums_with_ranges(
            plan, grouping, np.where(all_closed, 1, plan.chance_open)
        )
        mean = forecast
    actual = grouping.actuals(plan.actual[:, PAST_DAYS:])
    incomplete = grouping.over_days(plan.days[None] >= plan.stored_until)[0] > 0
    actual[:, incomplete] = np.nan
    columns = {"forecast": forecast, "lower": lower, "upper": upper, "mean": mean, "closed": closed}
    return grouping.table(plan.start, len(plan.days), {**columns, "actual": actual})


def rounded_for_output(table: pd.DataFrame) -> pd.DataFrame:
    """A table as users get it: rounded, and with dates that have no time."""
    return table.assign(
        **{name: table[name].dt.date for name in ("origin", "date") if name in table}
    ).round(3)


def _sums_with_ranges(
    plan: Plan, grouping: Grouping, chance: Floats
) -> tuple[Floats, Floats, Floats]:
    """The mean, lower and upper end of each sum, all (group, period).

    `chance` is the (series, day) chance of opening. The range is that of a gamma distribution with
    the sum's mean and variance.
    """
    same_day, same_series, neither = plan.correlations
    spread = plan.deviation * np.sqrt(chance)
    variance = (
        max(1 - same_day - same_series + neither, 0) * grouping.sums(spread**2)
        + (same_day - neither) * grouping.over_days(grouping.over_series(spread) ** 2)
        + (same_series - neither) * grouping.over_series(grouping.over_days(spread) ** 2)
        + neither * grouping.sums(spread) ** 2
    )
    # An uncertain closure adds variance to a sum, but not to a mean over trading days.
    if grouping.per != "3days":
        variance += grouping.sums(chance * (1 - chance) * plan.mean**2)
    mean = grouping.sums(chance * plan.mean)
    shape = (mean**2 + 1e-9) / (variance + 1e-12)
    lower, upper = (gammaincinv(shape, share) / shape * mean for share in RANGE_QUANTILES)
    # With few sales, exp(-shape) is about the chance of none; the range then includes zero.
    lower[np.exp(-shape) > RANGE_QUANTILES[0]] = 0
    divisor = grouping.divisor(chance)
    return mean / divisor, np.minimum(lower, mean) / divisor, np.maximum(upper, mean) / divisor
