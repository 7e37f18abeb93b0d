"""Each site's unstocked items, ranked by expected quantity, with the reasons."""

from collections.abc import Iterator
from enum import IntEnum

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints
from meshcast.models.assortment import validation
from meshcast.models.assortment.clusters import Tree
from meshcast.models.assortment.filtering import Estimate, Filter, Scaled
from meshcast.models.assortment.ratings import Ratings, records
from meshcast.models.item_sales import OFF_SALE_AFTER_DAYS, ItemSales, TooLittleDataError, named
from meshcast.workspace.settings.items import Items

REASONS = 3  # similar sites named in a row
FEWEST_ITEMS = 2
_SITES_AT_ONCE = 500


class Status(IntEnum):
    """Written to files in lower case. Only the first two have a number."""

    RANKED = 0
    OFF_SALE = 1  # no site sells it now
    FEW_SITES = 2
    FEW_ITEMS = 3
    NO_SIMILAR_SITE = 4


def statuses(ratings: Ratings, fewest_sites: int) -> Ints:
    """(site, item): whether the evidence is too thin for a number."""
    few_sites = ratings.evidence.sum(axis=0) < fewest_sites
    few_items = (~np.isnan(ratings.values)).sum(axis=1, keepdims=True) < FEWEST_ITEMS
    by_item = np.where(few_sites, Status.FEW_SITES, Status.RANKED).astype(np.int8)
    return np.where(few_items, np.int8(Status.FEW_ITEMS), by_item)


class Assortment:
    def __init__(
        self, sales: ItemSales, settings: Items, per: str = "day", method: type[Filter] = Scaled
    ) -> None:
        _require_sites(
            int(np.count_nonzero(np.bincount(sales.site, sales.quantity > 0))),
            settings.fewest_sites,
        )
        self.sites, self.items, self.per, self.method = sales.sites, sales.items, per, method
        found = records(sales, per, settings.rating_months or method.months)
        self.start, self.stop = found.start, found.stop
        self.ratings = found.rated(method.cleaning(settings))
        self._status = statuses(self.ratings, settings.fewest_sites)
        if (self._status != Status.RANKED).all():
            raise _too_thin(per, settings, has_records=len(found.pair) > 0)

        self._unstocked: Bools = np.ones(found.shape, bool)
        self._unstocked.flat[sales.pair] = False
        recent = sales.where(sales.day >= found.start)
        self._unstocked &= np.bincount(recent.item, minlength=len(self.items)) > 0
        self.trading = np.flatnonzero(np.bincount(recent.site))
        lately = recent.where(recent.day > recent.day.max() - OFF_SALE_AFTER_DAYS)
        self._off_sale = np.bincount(lately.item, lately.quantity > 0, len(self.items)) == 0

        self.curve = validation.curve(self.ratings.values, method, settings.similar_sites)
        fixed = settings.cluster_threshold
        self.threshold = validation.best(self.curve) if fixed is None else fixed
        self.clusters = Tree(self.ratings.values).cut(self.threshold)
        fitted = method(self.ratings.values, settings.similar_sites)
        self._estimate, self.least = fitted.on(self.clusters), fitted.least
        self._evidence = self.ratings.evidence.sum(axis=0)
        self._leader = pd.Series(self._evidence).groupby(self.clusters).idxmax().to_numpy(int)

    def tables(self, sites: Ints | None = None) -> Iterator[pd.DataFrame]:
        """Some sites at a time, since a large chain has millions of unstocked pairs."""
        sites = self.trading if sites is None else sites
        for start in range(0, len(sites), _SITES_AT_ONCE):
            yield self.table(sites[start : start + _SITES_AT_ONCE])

    def table(self, sites: Ints) -> pd.DataFrame:
        found = self._estimate(sites)
        status = self._status[sites]
        status[(status == Status.RANKED) & np.isnan(found.forecast)] = Status.NO_SIMILAR_SITE
        status[(status == Status.RANKED) & self._off_sale] = Status.OFF_SALE
        forecast = np.where(status <= Status.OFF_SALE, found.forecast, np.nan)

        order = np.lexsort((-forecast, status, ~self._unstocked[sites]), axis=1)
        row, place = np.nonzero(np.take_along_axis(self._unstocked[sites], order, axis=1))
        item = order[row, place]
        status, unknown = status[row, item], np.isnan(forecast[row, item])

        def shown(values: Floats) -> Floats:
            return np.where(unknown, np.nan, np.broadcast_to(values, order.shape)[row, item])

        columns = {
            "site": named(sites[row], self.sites),
            "item": named(item, self.items),
            "forecast": forecast[row, item],
            "rank": pd.arrays.IntegerArray(place + 1, status != Status.RANKED),
            "status": named(status, pd.Index([known.name.lower() for known in Status])),
            "sites_selling": self._evidence[item],
            **{name: shown(values) for name, values in found.parts.items()},
            "cluster": named(self._leader[self.clusters[item]], self.items),
        }
        for number, ranks in enumerate(_most_similar_sellers(found), 1):
            rank = np.where(unknown, -1, ranks[row, found.column[item]])
            seller = np.where(rank < 0, -1, found.neighbours.site[row, rank])
            columns |= {
                f"similar_{number}": named(seller, self.sites),
                f"similarity_{number}": np.where(
                    rank < 0, np.nan, found.neighbours.weight[row, rank]
                ),
                f"sells_{number}": np.where(
                    rank < 0, np.nan, found.sells[seller, found.column[item]]
                ),
            }
        return pd.DataFrame(columns).round(4)

    def cluster_of(self, item: str) -> list[str]:
        """The other items in an item's cluster, the most widely stocked first."""
        mates = np.flatnonzero(self.clusters == self.clusters[self.items.get_loc(item)])
        names = self.items[mates[np.argsort(-self._evidence[mates], kind="stable")]]
        return [name for name in names.tolist() if name != item]


def _most_similar_sellers(found: Estimate) -> Ints:
    """(reason, site, column of `sells`): a neighbour's rank, or -1."""
    near = found.neighbours
    ranks = np.full((REASONS, len(near.site), found.sells.shape[1]), -1, np.int16)
    count = np.zeros(ranks.shape[1:], np.int8)
    for rank in range(near.site.shape[1]):
        sells = ~np.isnan(found.sells[near.site[:, rank]]) & (near.weight[:, rank, None] != 0)
        site, column = np.nonzero(sells & (count < REASONS))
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


def _too_thin(per: str, settings: Items, *, has_records: bool) -> TooLittleDataError:
    if not has_records:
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
