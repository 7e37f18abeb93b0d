"""Whether a rule's days stand out, or have stopped standing out."""

import numpy as np
from scipy.special import bdtrc

from meshcast.arrays import Floats, Ints
from meshcast.workspace.date_rules import DateRule

STANDS_OUT = 2.0  # standard deviations
_ENOUGH = 5.0  # beyond this a day counts no more, so that one spike cannot carry a rule
FALSE_ALARM = 0.02
_MONTHLY_RULES, _YEARLY_RULES = 150, 750  # about how many distinct ones there are


class Evidence:
    """Days are given as places in `lifts`, the surprises of actuals against the plain forecast."""

    def __init__(self, lifts: Floats) -> None:
        self._lifts = lifts
        self.known = ~np.isnan(lifts)

    def support(self, places: Ints) -> Floats:
        """Positive for a day that stands out, and negative for an ordinary one."""
        return np.clip(self._lifts[places], 0, _ENOUGH) - STANDS_OUT

    def onset(self, places: Ints, sign: int = 1) -> int:
        """The index from which on the days best stand out or, with sign -1, best do not."""
        return int(np.argmax(np.cumsum(sign * self.support(places)[::-1])[::-1]))

    def holds(self, places: Ints) -> bool:
        """Whether the days stand out on the whole, and the latest three do."""
        support = self.support(places)
        return bool(support.sum() > 0 and support[-3:].mean() > -0.5)

    def stood_out(self, places: Ints, rule: DateRule) -> bool:
        return self.is_no_accident(places, rule) and bool(np.median(self.support(places)) > 0)

    def is_no_accident(self, places: Ints, rule: DateRule) -> bool:
        """Whether so many of the days rank so high that no rule of this kind would by chance.

        Ranks assume nothing of the noise. It takes two days or more, so one spike never passes.
        """
        others = np.sort(np.delete(self._lifts, places)[np.delete(self.known, places)])
        lifts = np.sort(self._lifts[places])[::-1]
        shares = 1 - np.searchsorted(others, lifts) / (len(others) + 1)
        # The chance that two, three, ... of as many days drawn at random would rank as high.
        chances = bdtrc(np.arange(len(lifts)), len(lifts), shares)[1:]
        rules = _MONTHLY_RULES if rule.monthly else _YEARLY_RULES
        return bool(chances.min(initial=1) * rules < FALSE_ALARM)
