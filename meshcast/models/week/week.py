"""A week: the model's forecast of every site and hour on a run of days."""

from dataclasses import dataclass, field, replace

import pandas as pd

LONGEST_WEEK_DAYS = 14
COLUMNS = ("time", "site", "date", "forecast", "lower", "upper", "usual", "closed")


@dataclass(frozen=True)
class Week:
    """The model's own figures, before next-hour forecasts and adjustments are laid over them."""

    # The names of the fields before `rows` are the keys of a stored week.
    target: str
    start: int  # the first business day, counted from 1970
    days: int
    known_until: int  # the first day of which no POS was used
    revision: int  # of the history that it was made from
    events: int = field(default=0, kw_only=True)  # `events_digest` of that history
    rows: pd.DataFrame  # the `COLUMNS`, by site and time; `date` is the business day

    def of_site(self, site: str) -> "Week":
        return replace(self, rows=self.rows[self.rows["site"] == site].reset_index(drop=True))
