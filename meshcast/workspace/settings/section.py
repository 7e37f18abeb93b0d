"""What all sections of the settings share."""

from datetime import date

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """A table of `meshcast.toml`. It is immutable, and an unknown key is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def day_range(entry: str) -> tuple[str, str]:
    """The first and last day of a `days_off` entry, both as MM-DD or both as YYYY-MM-DD."""
    first, _, last = entry.partition("..")
    last = last or first
    try:
        for day in (first, last):
            date.fromisoformat(f"2000-{day}" if len(day) == 5 else day)
        if len(first) == len(last) == 5 or (len(first) == len(last) == 10 and first <= last):
            return first, last
    except ValueError:
        pass
    raise ValueError(f'"{entry}" is not a day or range like 12-29..01-03 or 2026-05-01')
