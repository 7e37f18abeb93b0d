"""A simulated menu for the city's restaurants: quantities by day and item."""

from datetime import date

import numpy as np
import pandas as pd

from meshcast.demo.city import DISTRICTS

MONTHS = 15
# Units a day per 100 seats; appeal to offices (+) or to nights out (-); share of sites with it.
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
# Days before the end on which an item was launched, and on which it was last sold.
_LAUNCHED = {
    "Spicy tantanmen": 290,
    "Matcha pudding": 200,
    "Teriyaki burger": 45,
    "Lemon soda": 15,
    "Truffle omurice": 130,
}
_ENDED = {"Miso katsu": 75}
_ONLY_IN = {"Oden": (11, 12, 1, 2), "Shaved ice": (7, 8)}
_SUMMER_SWING = {"Cold noodles": 0.7, "Iced coffee": 0.35, "Draft beer": 0.2, "Shoyu ramen": -0.15}


def item_pos(sites: pd.DataFrame, until: date, seed: int = 0) -> pd.DataFrame:
    """Canonical `date, site, item, quantity` for `City.sites`, up to the day before `until`."""
    random = np.random.default_rng(seed)
    end = pd.Timestamp(until.year, until.month, until.day)
    days = pd.date_range(end.replace(day=1) - pd.DateOffset(months=MONTHS), end, inclusive="left")
    before_end = (end - days).days.to_numpy()
    items = list(_MENU)
    level, appeal, reach = np.array(list(_MENU.values())).T

    offices = np.array([DISTRICTS[name.split()[0]][2] for name in sites["name"]])
    taste = np.outer(2 * (offices - 0.45), appeal)
    stocked = random.random(taste.shape) < np.where(reach < 1, reach * (1 + 0.6 * taste), 1)
    stocked[0, reach == 0] = True
    usual = sites[["seats"]].to_numpy() / 100 * level * np.exp(taste) * stocked
    usual *= random.lognormal(0, 0.08, usual.shape)

    summer = np.cos((days.day_of_year.to_numpy() - 215) * 2 * np.pi / 365)
    course = np.exp(np.outer(summer, [_SUMMER_SWING.get(item, 0) for item in items]))
    course *= np.exp(random.normal(0, 0.004, course.shape).cumsum(axis=0))
    for item, launch in _LAUNCHED.items():
        novelty = 1 + 0.5 * np.exp(-np.abs(launch - before_end) / 30)
        course[:, items.index(item)] *= novelty * (before_end <= launch)
    for item, last in _ENDED.items():
        course[before_end < last, items.index(item)] = 0
    for item, months in _ONLY_IN.items():
        course[~days.month.isin(months), items.index(item)] = 0

    week = np.where((days.day_of_week >= 5)[:, None], 1.45 - offices, 1)
    quantity = random.poisson(week[:, :, None] * course[:, None, :] * usual)
    day, site, item_number = np.nonzero(quantity)
    return pd.DataFrame(
        {
            "date": pd.Categorical.from_codes(day, days.strftime("%Y-%m-%d")),
            "site": pd.Categorical.from_codes(site, pd.Index(sites["site"])),
            "item": pd.Categorical.from_codes(item_number, pd.Index(items)),
            "quantity": quantity[day, site, item_number],
        }
    )
