"""Statistical tests of whether a date rule's days are peaks, or have stopped being peaks."""

import numpy as np
from scipy.special import bdtrc

from meshcast.arrays import Floats, Ints
from meshcast.workspace.date_rules import DateRule

STANDS_OUT = 2.0  # standard deviations above the forecast, for a day to support a rule
_LARGEST_LIFT = 5.0  # lifts are clipped here, so that one spike cannot outweigh ordinary days
# A rule still holds if its latest days have a mean support above `_LEAST_LATEST_SUPPORT`.
_LATEST_DAYS = 3
_LEAST_LATEST_SUPPORT = -0.5
FALSE_ALARM = 0.02  # the accepted chance that some rule passes on pure noise
# About how many distinct rules there are, for the Bonferroni correction
_MONTHLY_RULES = 150
_YEARLY_RULES = 750


class Evidence:
    """Tests on `lifts`: each day's standardised error against the forecast without events.

    Methods take days as positions in `lifts`, in ascending order.
    """

    def __init__(self, lifts: Floats) -> None:
        self._lifts = lifts
        self.known = ~np.isnan(lifts)  # (day,)

    def support(self, days: Ints) -> Floats:
        """For each day: positive if it stands out, and negative if it is ordinary."""
        return np.clip(self._lifts[days], 0, _LARGEST_LIFT) - STANDS_OUT

    def onset(self, days: Ints, sign: int = 1) -> int:
        """The index in `days` from which the summed support is highest or, with -1, lowest."""
        sums_to_the_end = np.cumsum(sign * self.support(days)[::-1])[::-1]
        return int(np.argmax(sums_to_the_end))

    def holds(self, days: Ints) -> bool:
        """Whether the days stand out on the whole, and the latest ones nearly do."""
        support = self.support(days)
        return bool(support.sum() > 0 and support[-_LATEST_DAYS:].mean() > _LEAST_LATEST_SUPPORT)

    def stood_out(self, days: Ints, rule: DateRule) -> bool:
        """Whether the days are significant, and the median one stands out."""
        return self.is_significant(days, rule) and bool(np.median(self.support(days)) > 0)

    def is_significant(self, days: Ints, rule: DateRule) -> bool:
        """Whether the days rank higher than any rule of this kind is likely to by chance.

        A rank test needs no assumption about the noise. It takes at least two days, so a single
        spike never passes.
        """
        others = np.sort(np.delete(self._lifts, days)[np.delete(self.known, days)])
        lifts = np.sort(self._lifts[days])[::-1]
        shares = 1 - np.searchsorted(others, lifts) / (len(others) + 1)
        # The chance that two, three, ... of as many days drawn at random would rank as high.
        chances = bdtrc(np.arange(len(lifts)), len(lifts), shares)[1:]
        rules = _MONTHLY_RULES if rule.monthly else _YEARLY_RULES
        return bool(chances.min(initial=1) * rules < FALSE_ALARM)
