"""Settings: monthly forecasts and the assortment."""

import math

from pydantic import Field, field_validator

from meshcast.workspace.settings.section import Section

DEFAULT_CALENDAR = "item_calendar.csv"
Weights = tuple[float, float, float, float]


class Items(Section):
    """Monthly forecasts and the assortment."""

    calendar: str = Field(
        default=DEFAULT_CALENDAR, description="the file of campaigns, seasons, launches and ends"
    )
    monthly_weights: Weights | None = Field(
        default=None,
        description="of last month, the one before, a year ago and the rest; by default fitted",
    )
    rating_months: int | None = Field(
        default=None, ge=1, le=120, description="that ratings cover; by default 18, the paper 12"
    )
    central_share: float | None = Field(
        default=None,
        gt=0,
        le=1,
        description="of a fitted normal that cleaning keeps; by default 1, the paper 0.8",
    )
    usual_range: tuple[float, float] | None = Field(
        default=None, description="quantities per day, week or month outside it are not rated"
    )
    fewest_days: int = Field(default=7, ge=1, description="with sales, for a site to be evidence")
    fewest_sites: int = Field(default=2, ge=1, description="of evidence, for a number to be given")
    similar_sites: int = Field(default=30, ge=1, le=1000, description="that a site learns from")
    cluster_threshold: float | None = Field(
        default=None, ge=0, lt=1, description="cosine distance, 0 for none; by default validated"
    )

    @field_validator("monthly_weights")
    @classmethod
    def _add_up_to_one(cls, weights: Weights | None) -> Weights | None:
        if weights and (min(weights) < 0 or not math.isclose(sum(weights), 1, abs_tol=1e-6)):
            raise ValueError("must add up to 1, and none may be negative")
        return weights

    @field_validator("usual_range")
    @classmethod
    def _low_then_high(cls, limits: tuple[float, float] | None) -> tuple[float, float] | None:
        if limits and limits[0] > limits[1]:
            raise ValueError("must give the lower limit first, like [5, 12]")
        return limits
