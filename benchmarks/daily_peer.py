"""mlforecast with LightGBM on daily visitors, as a capable user would set it up.

Usage: PYTHON benchmarks/daily_peer.py POS.parquet ORIGIN OUT.parquet

It needs mlforecast, and so an environment of its own. Closed days are filled for the lags and
left out of training. Each site is scaled by its mean, and errors are weighted by it.
"""

import sys
import warnings

import holidays
import lightgbm as lgb
import numpy as np
import pandas as pd
from mlforecast import MLForecast
from mlforecast.lag_transforms import ExpandingMean, RollingMean, SeasonalRollingMean

DAYS = 28


def calendar(dates: pd.Series) -> dict[str, np.ndarray]:
    """Whether each date, and the day after it, is a Japanese holiday or customary day off."""
    public = holidays.country_holidays("JP")

    def is_day_off(days: pd.Series) -> np.ndarray:
        text = days.dt.strftime("%m-%d")
        customary = text.between("08-13", "08-16") | (text >= "12-29") | (text <= "01-03")
        return (customary | days.map({day: day in public for day in days.unique()})).to_numpy(int)

    return {"holiday": is_day_off(dates), "eve": is_day_off(dates + pd.Timedelta(days=1))}


def training_rows(source: str, origin: str) -> tuple[pd.DataFrame, pd.Series]:
    """The days before `origin` in mlforecast's long format, and each site's mean."""
    pos = pd.read_parquet(source).astype({"date": "datetime64[ns]"})
    wide = pos[pos["date"] < origin].pivot(index="date", columns="site", values="visitors")
    wide = wide.reindex(pd.date_range(wide.index[0], origin, inclusive="left", name="date"))
    scale = wide.mean()
    scaled = wide / scale
    filled = scaled.groupby(wide.index.dayofweek).ffill().fillna(scaled.ffill())
    rows = pd.DataFrame({"y": filled.stack(), "known": scaled.notna().stack()}).dropna()
    rows = rows.rename_axis(["ds", "unique_id"]).reset_index()
    rows = rows.assign(**calendar(rows["ds"]), size=rows["unique_id"].map(scale))
    rows["weight"] = rows["size"] * rows.pop("known")
    return rows, scale


def main(source: str, origin: str, out: str) -> None:
    rows, scale = training_rows(source, origin)
    model = lgb.LGBMRegressor(
        objective="l1", n_estimators=400, learning_rate=0.05, num_leaves=63, n_jobs=1, verbose=-1
    )
    forecaster = MLForecast(
        models={"forecast": model},
        freq="D",
        lags=[1, 2, 7, 14, 21, 28, 364],
        lag_transforms={
            1: [*(RollingMean(days, min_samples=1) for days in (7, 28, 84)), ExpandingMean()],
            7: [SeasonalRollingMean(7, weeks, min_samples=1) for weeks in (4, 8, 26)],
        },
        date_features=["dayofweek", "day"],
    )
    forecaster.fit(rows, static_features=["size"], dropna=False, weight_col="weight")
    future = forecaster.make_future_dataframe(DAYS)
    forecasts = forecaster.predict(DAYS, X_df=future.assign(**calendar(future["ds"])))
    forecasts["forecast"] = forecasts["forecast"].clip(lower=0) * forecasts["unique_id"].map(scale)
    forecasts.rename(columns={"ds": "date", "unique_id": "site"}).to_parquet(out)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Found null values")  # long lags of young sites
    main(*sys.argv[1:])
