"""A simulated menu for the city's restaurants: quantities by day and item."""

from datetime import date

import numpy as np
import pandas as pd

from meshcast.arrays import Floats
from meshcast.demo.city import DISTRICTS, SATURDAY

MONTHS = 15
# For each item: units a day per 100 seats; how much better it sells among offices (positive) or
# in nightlife districts (negative); and the share of sites that stock it.
_MENU = {
    "Chicken curry": (30, 0.5, 1),
    "Shoyu ramen": (34, 0.1, 1),
    "Gyoza": (26, -0.5, 1),
    "Beef bowl": (24, 0.7, 0.8),
    "Grilled fish set": (17, 1.0, 0.6),
    "Takeaway bento": (20, 1.4, 0.45),
    "Salad bowl": (10, 1.1, 0.5),
    "Iced coffee": (18, 0.8, 0.6),
    "Draft beer": (32, -1.1, 0.7),
    "Fried chicken": (21, -0.9, 0.65),
    "Yakitori plate": (14, -1.3, 0.45),
    "Highball": (16, -1.2, 0.5),
    "Kids' plate": (6, -0.6, 0.35),
    "Cold noodles": (16, 0.2, 0.7),
    "Oden": (15, -0.3, 0.6),
    "Shaved ice": (13, -0.5, 0.6),
    "Miso katsu": (12, 0.4, 0.6),
    "Spicy tantanmen": (15, 0.3, 0.55),
    "Matcha pudding": (8, 0, 0.5),
    "Teriyaki burger": (13, -0.4, 0.5),
    "Lemon soda": (11, -0.2, 0.6),
    "Truffle omurice": (7, 0, 0),  # on trial at one site
}
# How many days before the end of the data an item was launched.
_LAUNCHED = {
    "Spicy tantanmen": 290,
    "Matcha pudding": 200,
    "Teriyaki burger": 45,
    "Lemon soda": 15,
    "Truffle omurice": 130,
}
_ENDED = {"Miso katsu": 75}  # likewise, when it was last sold
_MONTHS_ON_SALE = {"Oden": (11, 12, 1, 2), "Shaved ice": (7, 8)}
# The log of the factor on an item's sales at the height of summer. Winter has its opposite.
_SUMMER_SWING = {"Cold noodles": 0.7, "Iced coffee": 0.35, "Draft beer": 0.2, "Shoyu ramen": -0.15}
_HOTTEST_DAY_OF_YEAR = 215


def item_pos(sites: pd.DataFrame, until: date, seed: int = 0) -> pd.DataFrame:
    """Canonical `date, site, item, quantity` for `City.sites`, up to the day before `until`."""
    random = np.random.default_rng(seed)
    end = pd.Timestamp(until.year, until.month, until.day)
    days = pd.date_range(end.replace(day=1) - pd.DateOffset(months=MONTHS), end, inclusive="left")
    items = list(_MENU)
    office_share = np.array([DISTRICTS[name.split()[0]].office_share for name in sites["name"]])

    usual = _usual_quantities(sites, office_share, random)
    item_factors = _item_factors(days, end, random)
    is_weekend = days.day_of_week >= SATURDAY
    weekend_factors = np.where(is_weekend[:, None], 1.45 - office_share, 1)  # (day, site)
    quantity = random.poisson(weekend_factors[:, :, None] * item_factors[:, None, :] * usual)
    day, site, item = np.nonzero(quantity)
    return pd.DataFrame(
        {
            "date": pd.Categorical.from_codes(day, days.strftime("%Y-%m-%d")),
            "site": pd.Categorical.from_codes(site, pd.Index(sites["site"])),
            "item": pd.Categorical.from_codes(item, pd.Index(items)),
            "quantity": quantity[day, site, item],
        }
    )


def _usual_quantities(
    sites: pd.DataFrame, office_share: Floats, random: np.random.Generator
) -> Floats:
    """(site, item): units on an ordinary weekday, and zero where the site lacks the item."""
    level, appeal, stocked_share = np.array(list(_MENU.values())).T
    taste = np.outer(2 * (office_share - 0.45), appeal)
    chance_of_stocking = np.where(stocked_share < 1, stocked_share * (1 + 0.6 * taste), 1)
    stocked = random.random(taste.shape) < chance_of_stocking
    stocked[0, stocked_share == 0] = True  # the first site has the items on trial
    usual: Floats = sites[["seats"]].to_numpy() / 100 * level * np.exp(taste) * stocked
    return usual * random.lognormal(0, 0.08, usual.shape)


def _item_factors(days: pd.DatetimeIndex, end: pd.Timestamp, random: np.random.Generator) -> Floats:
    """(day, item): the effect of season, drift and novelty, and zero while off sale."""
    items = list(_MENU)
    before_end = (end - days).days.to_numpy()
    summer = np.cos((days.day_of_year.to_numpy() - _HOTTEST_DAY_OF_YEAR) * 2 * np.pi / 365)
    factors: Floats = np.exp(np.outer(summer, [_SUMMER_SWING.get(item, 0) for item in items]))
    factors *= np.exp(random.normal(0, 0.004, factors.shape).cumsum(axis=0))
    for item, launch in _LAUNCHED.items():
        novelty = 1 + 0.5 * np.exp(-np.abs(launch - before_end) / 30)
        factors[:, items.index(item)] *= novelty * (before_end <= launch)
    for item, last in _ENDED.items():
        factors[before_end < last, items.index(item)] = 0
    for item, months in _MONTHS_ON_SALE.items():
        factors[~days.month.isin(months), items.index(item)] = 0
    return factors
