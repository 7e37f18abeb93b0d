"""The files that the manual's examples name: three shops and a plaza, up to June 2026."""

import numpy as np
import pandas as pd

from tests.support.city import box, zone_file

SHOPS = {
    "shibuya": (35.6595, 139.7005),
    "ebisu": (35.6467, 139.7101),
    "meguro": (35.6339, 139.7157),
}
CELLS = ["533935961", "533935962", "533935963", "533935964"]


def sales():
    """Hourly, by item. Tea sells three times as well on the 20th, and ebisu has no cake."""
    hours = pd.date_range("2025-10-01", "2026-06-05", freq="h")
    index = pd.MultiIndex.from_product(
        [hours[(hours.hour >= 11) & (hours.hour < 14)], SHOPS, ["tea", "bun", "cake"]]
    )
    rows = index.to_frame(index=False, name=["time", "site", "item"]).query(
        "site != 'ebisu' or item != 'cake'"
    )
    level = np.where((rows["item"] == "tea") & (rows["time"].dt.day == 20), 60, 20)
    quantity = np.random.default_rng(0).poisson(level)
    return rows.assign(quantity=quantity, sales=quantity * 500)


def population():
    times = pd.date_range("2026-05-20", "2026-06-03", freq="h").repeat(len(CELLS))
    people = np.random.default_rng(0).poisson(3000 + 100 * times.hour)
    return pd.DataFrame(
        {"time": times, "cell": CELLS * (len(times) // len(CELLS)), "population": people}
    )


def write_examples(folder):
    rows = sales()
    rows.to_csv(folder / "sales.csv", index=False)
    till = rows.query("site == 'shibuya' and time > '2026-05-01'").drop(columns="site")
    till = till.set_axis(["日時", "商品名", "数量", "売上"], axis=1)
    till.to_csv(folder / "till.csv", index=False, encoding="cp932")
    till.to_excel(folder / "till.xlsx", index=False)
    till.rename(columns={"売上": "税込"}).to_csv(folder / "till_20260401.csv", index=False)
    (folder / "deliveries").mkdir()
    for name in ("population.csv", "deliveries/may.csv"):
        population().to_csv(folder / name, index=False)
    zone_file(
        folder / "area.geojson", box("plaza", 35.659, 139.701, 35.665, 139.711, capacity=15_000)
    )
