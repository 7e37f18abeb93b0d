"""Each site's unstocked items, ranked by expected quantity, with the reasons."""

from collections.abc import Iterator
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints
from meshcast.models.assortment import validation
from meshcast.models.assortment.clusters import Dendrogram
from meshcast.models.assortment.filtering import CollaborativeFilter, Estimate, ScaledFilter
from meshcast.models.assortment.ratings import Ratings, period_sales
from meshcast.models.item_sales import OFF_SALE_AFTER_DAYS, ItemSales, TooLittleDataError, named
from meshcast.workspace.settings.items import Items

SIMILAR_SITES_SHOWN = 3  # similar sites named in a row
FEWEST_ITEMS = 2  # rated at a site, for it to be compared with others
_SITES_AT_ONCE = 500  # bounds the memory of a table


class SuggestionStatus(IntEnum):
    """Whether a row has a forecast, as the first two do. Files have the name in lower case."""

    RANKED = 0
    OFF_SALE = 1  # no site sells it now
    FEW_SITES = 2  # too few sites have sold the item for long enough
    FEW_ITEMS = 3  # the site has too few ratings
    NO_SIMILAR_SITE = 4


def statuses(ratings: Ratings, fewest_sites: int) -> Ints:
    """(site, item): `RANKED`, or the `SuggestionStatus` that says which evidence is lacking."""
    few_sites = ratings.evidence.sum(axis=0) < fewest_sites
    few_items = (~np.isnan(ratings.values)).sum(axis=1, keepdims=True) < FEWEST_ITEMS
    by_item = np.where(few_sites, SuggestionStatus.FEW_SITES, SuggestionStatus.RANKED).astype(
        np.int8
    )
    return np.where(few_items, np.int8(SuggestionStatus.FEW_ITEMS), by_item)


class Assortment:
    """A recipe fitted to a chain's sales. `tables` gives its suggestions.

    Sites and items are numbered by their positions in `sites` and `items`.
    """

    def __init__(
        self,
        sales: ItemSales,
        settings: Items,
        per: str = "day",
        method: type[CollaborativeFilter] = ScaledFilter,
    ) -> None:
        sites_with_sales = int(np.count_nonzero(np.bincount(sales.site, sales.quantity > 0)))
        _require_sites(sites_with_sales, settings.fewest_sites)
        self.sites = sales.sites
        self.items = sales.items
        self.per = per
        self.method = method

        by_period = period_sales(sales, per, settings.rating_months or method.months)
        self.start, self.stop = by_period.start, by_period.stop  # the days that are rated
        self.ratings = by_period.rated(method.cleaning(settings))
        self._sites_selling = self.ratings.evidence.sum(axis=0)
        self._status = statuses(self.ratings, settings.fewest_sites)
        if (self._status != SuggestionStatus.RANKED).all():
            raise _too_little_evidence(per, settings, has_periods=len(by_period.pair) > 0)

        recent = sales.where(sales.day >= self.start)
        self.trading_sites = np.flatnonzero(np.bincount(recent.site))  # the sites with recent sales
        self._unstocked = _unstocked(sales, recent)
        self._off_sale = _off_sale(recent)

        self.threshold_errors = validation.error_curve(
            self.ratings.values, method, settings.similar_sites
        )
        fixed = settings.cluster_threshold
        self.threshold = (
            validation.best_threshold(self.threshold_errors) if fixed is None else fixed
        )
        self.clusters = Dendrogram(self.ratings.values).cut(self.threshold)  # (item,)
        # (cluster,): its most widely stocked item, which gives it its name
        self._namesake = (
            pd.Series(self._sites_selling).groupby(self.clusters).idxmax().to_numpy(int)
        )

        fitted = method(self.ratings.values, settings.similar_sites)
        self._estimate = fitted.estimator(self.clusters)
        self.lowest_forecast = fitted.least  # the lowest possible forecast

    def tables(self, sites: Ints | None = None) -> Iterator[pd.DataFrame]:
        """`table` for some sites at a time, since a large chain has millions of rows."""
        sites = self.trading_sites if sites is None else sites
        for start in range(0, len(sites), _SITES_AT_ONCE):
            yield self.table(sites[start : start + _SITES_AT_ONCE])

    def table(self, sites: Ints) -> pd.DataFrame:
        """A row for each unstocked item of `sites`, best first. docs/items.md has the columns."""
        estimate = self._estimate(sites)
        status = self._status[sites]
        status[(status == SuggestionStatus.RANKED) & np.isnan(estimate.forecast)] = (
            SuggestionStatus.NO_SIMILAR_SITE
        )
        status[(status == SuggestionStatus.RANKED) & self._off_sale] = SuggestionStatus.OFF_SALE
        forecast = np.where(status <= SuggestionStatus.OFF_SALE, estimate.forecast, np.nan)

        # Within each site: unstocked items first, by status and then by falling forecast.
        order = np.lexsort((-forecast, status, ~self._unstocked[sites]), axis=1)
        row, position = np.nonzero(np.take_along_axis(self._unstocked[sites], order, axis=1))
        item = order[row, position]
        status = status[row, item]
        unknown = np.isnan(forecast[row, item])

        def shown(values: Floats) -> Floats:
            return np.where(unknown, np.nan, np.broadcast_to(values, order.shape)[row, item])

        columns = {
            "site": named(sites[row], self.sites),
            "item": named(item, self.items),
            "forecast": forecast[row, item],
            "rank": pd.arrays.IntegerArray(position + 1, status != SuggestionStatus.RANKED),
            "status": named(status, pd.Index([member.name.lower() for member in SuggestionStatus])),
            "sites_selling": self._sites_selling[item],
            **{name: shown(values) for name, values in estimate.parts.items()},
            "cluster": named(self._namesake[self.clusters[item]], self.items),
            **self._similar_site_columns(estimate, row, item, unknown),
        }
        return pd.DataFrame(columns).round(4)

    def cluster_of(self, item: str) -> list[str]:
        """The other items in an item's cluster, the most widely stocked first."""
        members = np.flatnonzero(self.clusters == self.clusters[self.items.get_loc(item)])
        names = self.items[members[np.argsort(-self._sites_selling[members], kind="stable")]]
        return [name for name in names.tolist() if name != item]

    def _similar_site_columns(
        self, estimate: Estimate, row: Ints, item: Ints, unknown: Bools
    ) -> dict[str, Any]:
        """`similar_N`, `similarity_N` and `sells_N` of the cells at `row` and `item`."""
        neighbours = estimate.neighbours
        column = estimate.column[item]
        columns: dict[str, Any] = {}
        for number, ranks in enumerate(_most_similar_sellers(estimate), 1):
            rank = np.where(unknown, -1, ranks[row, column])
            absent = rank < 0
            seller = np.where(absent, -1, neighbours.site[row, rank])
            columns[f"similar_{number}"] = named(seller, self.sites)
            columns[f"similarity_{number}"] = np.where(absent, np.nan, neighbours.weight[row, rank])
            columns[f"sells_{number}"] = np.where(absent, np.nan, estimate.sells[seller, column])
        return columns


def _unstocked(sales: ItemSales, recent: ItemSales) -> Bools:
    """(site, item): the site has never sold the item, and some site has sold it recently."""
    never_sold = np.ones((len(sales.sites), len(sales.items)), bool)
    never_sold.flat[sales.pair] = False
    return never_sold & (np.bincount(recent.item, minlength=len(sales.items)) > 0)


def _off_sale(sales: ItemSales) -> Bools:
    """(item,): no site has sold it in the last `OFF_SALE_AFTER_DAYS`."""
    latest = sales.where(sales.day > sales.day.max() - OFF_SALE_AFTER_DAYS)
    return np.asarray(np.bincount(latest.item, latest.quantity > 0, len(sales.items)) == 0)


def _most_similar_sellers(estimate: Estimate) -> Ints:
    """(reason, site, column of `sells`): ranks of the first neighbours that sell it, or -1."""
    neighbours = estimate.neighbours
    ranks = np.full(
        (SIMILAR_SITES_SHOWN, len(neighbours.site), estimate.sells.shape[1]), -1, np.int16
    )
    count = np.zeros(ranks.shape[1:], np.int8)
    for rank in range(neighbours.site.shape[1]):
        sells = ~np.isnan(estimate.sells[neighbours.site[:, rank]]) & (
            neighbours.weight[:, rank, None] != 0
        )
        site, column = np.nonzero(sells & (count < SIMILAR_SITES_SHOWN))
        ranks[count[site, column], site, column] = rank
        count[site, column] += 1
    return ranks


def _require_sites(count: int, fewest: int) -> None:
    if count <= fewest:
        raise TooLittleDataError(
            "Suggestions come from what other sites sell, so they need sales by item of at least "
            "{0} sites, and the POS has {1}. Import other sites' sales.",
            "提案は他店の販売実績をもとにするため、{0}店以上の商品別データが必要ですが、{1}店分しか"
            "ありません。他店のデータを取り込んでください。",
            fewest + 1,
            count,
        )


def _too_little_evidence(per: str, settings: Items, *, has_periods: bool) -> TooLittleDataError:
    if not has_periods:
        return TooLittleDataError(
            "Quantities per {0} need at least one whole {0} of sales by item. Import more, or "
            "choose a shorter period.",
            "この期間単位（{0}）には、少なくとも1期間分の商品別データが必要です。データを追加するか、"
            "より短い単位を選んでください。",
            per,
        )
    return TooLittleDataError(
        "Suggestions need an item that {0} sites have each sold on {1} days, and a site with {2} "
        "items; after cleaning there is none. Import more months, or relax fewest_days, "
        "fewest_sites or usual_range under [items] in meshcast.toml.",
        "提案には、{0}店以上でそれぞれ{1}日以上売れた商品と、{2}品以上を扱う店が必要ですが、"
        "クリーニング後に該当するものがありません。データを追加するか、meshcast.toml の [items] で "
        "fewest_days・fewest_sites・usual_range を緩めてください。",
        settings.fewest_sites,
        settings.fewest_days,
        FEWEST_ITEMS,
    )
