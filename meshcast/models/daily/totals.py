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
from meshcast.models.daily.plan import PAST_DAYS, Plan

PERIOD_DAYS = {"day": 1, "3days": 3, "week": 7}
CHAIN = "chain"


@dataclass(frozen=True)
class Grouping:
    """Adds (series, day) arrays up into (group, period) ones. Periods start at the first day."""

    keys: pd.DataFrame
    members: Ints  # each series' group
    per: str

    @classmethod
    def of(cls, keys: pd.DataFrame, per: str, *, chain: bool) -> "Grouping":
        if per not in PERIOD_DAYS:
            raise MeshcastError(f'"{per}" is not a period; use {", ".join(PERIOD_DAYS)}.')
        groups = (keys.assign(site=CHAIN) if chain else keys).groupby(list(keys.columns))
        return cls(groups.size().index.to_frame(index=False), groups.ngroup().to_numpy(), per)

    @property
    def length(self) -> int:
        return PERIOD_DAYS[self.per]

    def over_series(self, values: Floats) -> Floats:
        sums = np.zeros((len(self.keys), values.shape[1]))
        np.add.at(sums, self.members, values)
        return sums

    def over_days(self, values: Floats | Bools) -> Floats:
        starts = np.arange(0, values.shape[1], self.length)
        return np.asarray(np.add.reduceat(values.astype(float), starts, axis=1))

    def sums(self, values: Floats) -> Floats:
        return self.over_days(self.over_series(values))

    def divisor(self, trading: Floats) -> Floats:
        """A three-day mean is over the days on which a group trades; other periods are sums."""
        days = self.over_days(np.minimum(self.over_series(trading), 1))
        return days if self.per == "3days" else np.ones_like(days)

    def actuals(self, amounts: Floats) -> Floats:
        """Missing where nothing traded."""
        trading = (~np.isnan(amounts)).astype(float)
        divisor = self.divisor(trading) * (self.sums(trading) > 0)
        return nanstats.divide(self.sums(np.nan_to_num(amounts)), divisor)

    def table(self, first: int, count: int, columns: dict[str, np.ndarray]) -> pd.DataFrame:
        starts = np.arange(0, count, self.length)
        table = self.keys.loc[self.keys.index.repeat(len(starts))].reset_index(drop=True)
        table.insert(0, "date", dates_of(np.tile(first + starts, len(self.keys))))
        table = table.assign(**{name: values.ravel() for name, values in columns.items()})
        if self.length > 1:
            table["days"] = np.tile(np.minimum(count - starts, self.length), len(self.keys))
        return table


def totals(plan: Plan, grouping: Grouping) -> pd.DataFrame:
    """`date`, the keys, `forecast, lower, upper, mean, closed, actual`, and for periods `days`.

    A single day of one series is its median. Sums are of means, since medians do not add up, and
    count each day by the chance that the site opens.
    """
    closed = grouping.sums((plan.chance_open >= 0.5).astype(float)) == 0
    if grouping.length == 1 and len(grouping.keys) == len(plan.keys):
        forecast, lower, upper, mean = map(
            grouping.over_series, (plan.forecast, plan.lower, plan.upper, plan.mean)
        )
    else:
        # Where all is closed, the figure is again what opening would bring.
        anyway = closed.repeat(grouping.length, axis=1)[grouping.members, : len(plan.days)]
        forecast, lower, upper = _sums(plan, grouping, np.where(anyway, 1, plan.chance_open))
        mean = forecast
    actual = grouping.actuals(plan.actual[:, PAST_DAYS:])
    actual[:, grouping.over_days(plan.days[None] >= plan.stored_until)[0] > 0] = np.nan
    columns = {"forecast": forecast, "lower": lower, "upper": upper, "mean": mean, "closed": closed}
    return grouping.table(plan.start, len(plan.days), {**columns, "actual": actual})


def public(table: pd.DataFrame) -> pd.DataFrame:
    """As users get it: rounded, and with dates that have no time."""
    return table.assign(
        **{name: table[name].dt.date for name in ("origin", "date") if name in table}
    ).round(3)


def _sums(plan: Plan, grouping: Grouping, chance: Floats) -> tuple[Floats, Floats, Floats]:
    """Ranges come from a gamma distribution with the mean and variance of the sum."""
    same_day, same_series, neither = plan.correlations
    spread = plan.deviation * np.sqrt(chance)
    variance = (
        max(1 - same_day - same_series + neither, 0) * grouping.sums(spread**2)
        + (same_day - neither) * grouping.over_days(grouping.over_series(spread) ** 2)
        + (same_series - neither) * grouping.over_series(grouping.over_days(spread) ** 2)
        + neither * grouping.sums(spread) ** 2
    )
    if grouping.per != "3days":  # a mean over trading days does not suffer from a closure
        variance += grouping.sums(chance * (1 - chance) * plan.mean**2)
    mean = grouping.sums(chance * plan.mean)
    shape = (mean**2 + 1e-9) / (variance + 1e-12)
    lower, upper = (gammaincinv(shape, share) / shape * mean for share in RANGE_QUANTILES)
    lower[np.exp(-shape) > RANGE_QUANTILES[0]] = 0  # of so few sales, none at all is likely enough
    divisor = grouping.divisor(chance)
    return mean / divisor, np.minimum(lower, mean) / divisor, np.maximum(upper, mean) / divisor
