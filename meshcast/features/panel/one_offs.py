"""One-off sales, such as a catering order, which say nothing about any other hour."""

import numpy as np

from meshcast.arrays import Bools, Floats, Ints
from meshcast.features.core import nanstats
from meshcast.features.core.grid import CachedGrid, Grid
from meshcast.features.panel.receipts import Receipts

REFERENCE_DAYS = 28  # an hour is judged by so many days before its own
_MIN_TRADING_DAYS = 7  # among those, to judge at all
# A site's high hour is this quantile of its daily peaks: about the third highest in four weeks.
# So two one-offs do not hide a third, and a large order that comes every week is no one-off.
_HIGH_QUANTILE = 0.9
_HOUR_MULTIPLE = 2.5  # of the high hour; busy days stay below this, and catering orders go beyond
# A receipt is a one-off if it passes all of these: a share of the high hour, many mean receipts,
# and a multiple of the days' largest receipts, at the same quantile as the high hour.
_RECEIPT_SHARE = 0.5
_RECEIPT_MULTIPLE = 10
_LARGEST_MULTIPLE = 2
_HIGH_HOUR, _RECEIPT_LIMIT = range(2)  # the parts of a row of `OneOffs._limits`


class OneOffs:
    """Finds one-offs without hindsight. A day here is a clock hour divided by 24."""

    def __init__(self, reported: Grid, receipts: Receipts, site_count: int) -> None:
        self._reported = reported
        self._receipts = receipts
        day_count = reported.capacity // 24 + 2
        self._days = CachedGrid(self._compute_days, day_count + REFERENCE_DAYS, 3, site_count)
        self._limits = CachedGrid(self._compute_limits, day_count, 2, site_count)

    def removed(self, sales: Floats, hours: Ints) -> Floats:
        """`sales`, (hour, site), less any one-off receipt, and missing where the hour is a one-off.

        An hour that follows a high one is kept: a crowd stays, whereas an order is paid once.
        """
        largest = self._receipts.largest.take(hours)
        sales = np.where(self.is_one_off(largest, hours), np.maximum(sales - largest, 0), sales)
        high = self._limits.part(hours // 24, _HIGH_HOUR)
        follows_high = self._reported.take(hours - 1) > high
        return np.where((sales > _HOUR_MULTIPLE * high) & ~follows_high, nanstats.MISSING, sales)

    def is_one_off(self, amounts: Floats, hours: Ints) -> Bools:
        """Whether a single receipt of each amount, (..., hour, site), would be a one-off."""
        return amounts > self._limits.part(hours // 24, _RECEIPT_LIMIT)

    def forget_from(self, hour: int) -> None:
        """Drop the limits that depend on the sales from an hour on."""
        self._days.forget_from(hour // 24)
        self._limits.forget_from(hour // 24 + 1)

    def _compute_days(self, days: Ints) -> Floats:
        """(day, 3, site): the day's highest hour, its mean receipt and its largest receipt."""
        hours = 24 * days + np.arange(24)[:, None]  # (hour of the day, day)
        sales = self._reported.take(hours)
        counts = self._receipts.counts.take(hours)
        mean_sales = nanstats.mean(nanstats.where_known(sales, counts))
        mean_receipt = nanstats.divide(mean_sales, nanstats.mean(counts))
        largest = np.fmax.reduce(self._receipts.largest.take(hours), axis=0)
        return np.stack([np.fmax.reduce(sales, axis=0), mean_receipt, largest], axis=1)

    def _compute_limits(self, days: Ints) -> Floats:
        """(day, 2, site): the high hour, and the largest ordinary receipt."""
        earlier = days - 1 - np.arange(REFERENCE_DAYS)[:, None]  # (earlier day, day)
        peaks, mean_receipts, largest = np.moveaxis(self._days.take(earlier), 2, 0)
        peaks = np.where(peaks > 0, peaks, nanstats.MISSING)
        enough = nanstats.count(peaks) >= _MIN_TRADING_DAYS
        high = np.where(enough, nanstats.quantile(peaks, _HIGH_QUANTILE), nanstats.MISSING)
        # The median of the days' mean receipts, which a one-off cannot move.
        mean_receipt = nanstats.quantile(mean_receipts, 0.5)
        limit = np.maximum(_RECEIPT_SHARE * high, _RECEIPT_MULTIPLE * mean_receipt)
        limit = np.maximum(limit, _LARGEST_MULTIPLE * nanstats.quantile(largest, _HIGH_QUANTILE))
        return np.stack([high, limit], axis=1)
