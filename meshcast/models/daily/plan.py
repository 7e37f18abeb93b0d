"""A plan: each series' coming days, its recent past, and what the forecast rests on."""

import json
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints
from meshcast.models.common.json_arrays import from_json, to_json
from meshcast.models.daily.ranges import Correlations

PAST_DAYS = 98  # of actuals kept in a plan: 14 weeks, to compare with a quarter before
EVENT_PREFIX = "event_"  # in `Plan.features`, the prefix of an event's name
YEARLY_DATE = "yearly_date"  # there too: a date that was unusual in each earlier year
LIKELY_OPEN = 0.5  # from this chance of opening, a day is shown as a trading day


@dataclass(frozen=True)
class Plan:
    """The forecasts of several series (sites, or items at sites) for a run of days.

    Amounts are in the target's unit, and are what a day brings if the site opens. The field names
    are the keys of a stored plan.
    """

    target: str
    start: int  # the first day forecast, counted from 1970
    known_until: int  # the first day of which no POS was used
    stored_until: int  # the first day of which no POS was stored
    features: list[str]  # the columns of `importance`
    correlations: Correlations
    keys: pd.DataFrame  # each series' `site`, and its `item` if it has one
    forecast: Floats  # (series, day): the median
    lower: Floats  # (series, day): the start of the 80% range
    upper: Floats  # (series, day): its end
    mean: Floats  # (series, day)
    deviation: Floats  # (series, day): the standard deviation
    chance_open: Floats  # (series, day): from 0 to 1
    actual: Floats  # (series, PAST_DAYS + day): NaN where closed or not yet known
    earlier: Floats  # (series, PAST_DAYS): the mean that earlier plans last gave those days
    importance: Floats  # (series, feature): mean absolute contributions to the logarithm

    @property
    def days(self) -> Ints:
        """The days forecast, counted from 1970."""
        return self.start + np.arange(self.forecast.shape[1])

    def only(self, wanted: Bools) -> "Plan":
        """The plan of the `wanted` series."""
        arrays = {name: getattr(self, name)[wanted] for name in _ARRAYS}
        return replace(self, keys=self.keys[wanted].reset_index(drop=True), **arrays)

    def to_text(self) -> str:
        """As JSON, with amounts rounded to four decimals."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays = {name: to_json(values[name].round(4)) for name in _ARRAYS}
        return json.dumps(values | arrays | {"keys": self.keys.to_dict("list")})

    @classmethod
    def from_text(cls, text: str) -> "Plan":
        stored = json.loads(text)
        stored |= {name: from_json(stored[name]) for name in _ARRAYS}
        stored["keys"] = pd.DataFrame(stored["keys"])
        stored["correlations"] = Correlations(*stored["correlations"])
        return cls(**stored)


_ARRAYS = [field.name for field in fields(Plan) if field.type is Floats]
