"""The running hour: the one after the last whole hour of POS, as far as its receipts have come."""

from dataclasses import dataclass

import numpy as np

from meshcast.arrays import Bools, Floats, Ints
from meshcast.features.core import nanstats
from meshcast.features.core.requests import ForecastRequests
from meshcast.features.panel.receipts import GRACE_MINUTES, SHAPE_DAYS
from meshcast.features.panel.sales import BaselineField, RecentSales, Sales
from meshcast.features.panel.totals import MARK_MINUTES, MARKS

# The share of an hour that is usually sold by some minute is shrunk toward that of the site's last
# day, and that toward the share of the time gone. Each prior weighs as much as this many hours.
_PRIOR_HOURS = 2
# The rest of the hour is expected to go at the pace so far, shrunk toward the last hour's pace to
# this power. That prior weighs a share of the usual level and some offsets, for chance.
_LAST_HOUR_CARRY = np.float32(0.6)
_PRIOR_SHARE = 0.25
_PRIOR_OFFSETS = 3


@dataclass(frozen=True)
class RunningHour:
    """Each is (request, site), and missing where no receipts of the running hour are known."""

    so_far: Floats  # its sales
    share: Floats  # of the hour's sales that usually have been made by then
    usual: Floats  # its usual level
    has_one_off: Bools

    def __getitem__(self, requests: Ints) -> "RunningHour":
        return RunningHour(*(values[requests] for values in vars(self).values()))

    def projected(self, sales: Sales, requests: ForecastRequests, offset: Floats) -> RecentSales:
        """The running hour as if it were over, with the total that it is heading for."""
        last = sales.recent(sales.last_due(requests.issued))
        last_pace = nanstats.zero_filled(nanstats.log_ratio(last.actual, last.usual, offset))
        weight = _PRIOR_SHARE * self.usual + _PRIOR_OFFSETS * offset
        prior = np.exp(_LAST_HOUR_CARRY * last_pace)
        pace = (self.so_far + weight * prior) / (self.share * self.usual + weight)
        total = self.so_far + (1 - self.share) * self.usual * pace
        total = np.where(self.has_one_off, nanstats.MISSING, total)
        usual = nanstats.where_known(self.usual, total)
        return RecentSales(total, usual, usual, by_count=np.full_like(total, nanstats.MISSING))


def running_hour(sales: Sales, requests: ForecastRequests) -> RunningHour:
    """What had been rung up by each issue time, less the feed's delay, in whole marks."""
    receipts = sales.receipts
    hours, minutes = np.divmod(requests.issued - sales.delay_minutes, 60)
    heard = receipts.last_word + GRACE_MINUTES - 60 * hours[:, None]
    marks = np.clip(np.minimum(minutes[:, None], heard), 0, 59) // MARK_MINUTES  # (request, site)
    known = (marks > 0) & (requests.pos_silent == 0)[:, None] & ~receipts.has_none
    parts = np.full((3, *known.shape), nanstats.MISSING)
    has_one_off = np.zeros(known.shape, bool)
    if len(rows := np.flatnonzero(known.any(axis=1))):
        hours = hours[rows]
        last_mark = np.maximum(marks[rows], 1) - 1
        by_mark = nanstats.zero_filled(receipts.running.take(hours)).swapaxes(0, 1)
        so_far = np.take_along_axis(by_mark, last_mark[None], axis=0)[0]
        steps = np.diff(by_mark, axis=0, prepend=np.float32(0))
        arrived = np.arange(len(MARKS))[:, None, None] <= last_mark
        has_one_off[rows] = (sales.one_offs.is_one_off(steps, hours) & arrived).any(axis=0)
        usual = sales.expected(hours, BaselineField.USUAL)
        is_borrowed = sales.expected(hours, BaselineField.BORROWED) > 0
        parts[:, rows] = so_far, _usual_share(sales, hours, last_mark), usual
        known[rows] &= ~is_borrowed & ~np.isnan(parts[:, rows]).any(axis=0)
    so_far, share, usual = np.where(known, parts, nanstats.MISSING)
    return RunningHour(so_far, share, usual, has_one_off & known)


def _usual_share(sales: Sales, hours: Ints, mark: Ints) -> Floats:
    """The share of an hour's sales that is usually made by a mark. Both are (hour, site).

    It is learnt, since a site may open at half past, and some tills report in batches. It is
    missing for a site that has not been sending receipts.
    """
    last_day = hours - np.arange(1, 25)[:, None]
    same_hour = sales.calendar.clock.days_before(hours, sales.days_back[:SHAPE_DAYS])
    weight = _PRIOR_HOURS * sales.expected(hours, BaselineField.LEVEL)
    share = ((mark + 1) * MARK_MINUTES / 60).astype(np.float32)
    sends_receipts = np.zeros(mark.shape, bool)
    for earlier in last_day, same_hour:
        by_then = sales.receipts.running.pick(earlier, mark)
        totals = nanstats.where_known(sales.reported.take(earlier), by_then)
        part, whole = (nanstats.total(nanstats.zero_filled(each)) for each in (by_then, totals))
        share = np.minimum(nanstats.divide(part + weight * share, whole + weight), 1)
        sends_receipts |= whole > 0
    sends_totals = (sales.from_receipts.take(last_day) == 0).any(axis=0)
    return np.where(sends_receipts & ~sends_totals, share, nanstats.MISSING)
