"""A plan: each series' coming days, its recent past, and what the forecast rests on."""

import json
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from meshcast.arrays import Bools, Floats, Ints
from meshcast.models.common.json_arrays import from_json, to_json
from meshcast.models.daily.ranges import Correlations

PAST_DAYS = 98
EVENT = "event_"  # then the event's name


@dataclass(frozen=True)
class Plan:
    """Forecasts are of what a day brings if the site opens."""

    target: str
    start: int  # the first day forecast, counted from 1970
    known_until: int  # the first day of which no POS was used
    stored_until: int  # the first day of which no POS was stored
    features: list[str]
    correlations: Correlations
    keys: pd.DataFrame
    forecast: Floats  # (series, day) like the next five; the median
    lower: Floats
    upper: Floats
    mean: Floats
    deviation: Floats  # the standard one
    chance_open: Floats
    actual: Floats  # (series, PAST_DAYS + day)
    earlier: Floats  # (series, PAST_DAYS): the mean that earlier plans last gave those days
    importance: Floats  # (series, feature): mean absolute contributions to the logarithm

    @property
    def days(self) -> Ints:
        return self.start + np.arange(self.forecast.shape[1])

    def only(self, wanted: Bools) -> "Plan":
        arrays = {name: getattr(self, name)[wanted] for name in _ARRAYS}
        return replace(self, keys=self.keys[wanted].reset_index(drop=True), **arrays)

    def to_text(self) -> str:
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
