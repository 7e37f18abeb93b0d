"""A backtest's result for someone who runs a shop, in a few English sentences."""

from meshcast.models.hourly.evaluation import metrics
from meshcast.models.hourly.evaluation.backtest import Backtest

_SAME_SHARE = 0.01  # two errors within this share of each other are called the same
_MIN_RUSHES = 5  # with fewer, shares of them say nothing


def plain_words(result: Backtest) -> list[str]:
    """How good the forecasts were, how much of the error is chance, and how the calls fared."""
    return describe(metrics.summary(result.rows), result.noise_floor)


def describe(summary: metrics.Summary, noise_floor: float | None) -> list[str]:
    """`plain_words`, for any forecasts that `metrics.summary` can score."""
    if not summary.error >= 0:
        return ["There were no sales with earlier weeks to compare with, so nothing was scored."]
    return [
        f"An hour's forecast was off by {summary.error:.0%} of sales on average. "
        f"Going by the same hour in the last four weeks was off by {summary.reference_error:.0%}, "
        f"so {_comparison(summary)}.",
        _chance(summary.error, noise_floor),
        f"Sales fell within the stated range in {summary.coverage:.0%} of hours; the aim is 80%.",
        _rushes(summary),
    ]


def _comparison(summary: metrics.Summary) -> str:
    difference = summary.reference_error - summary.error
    if abs(difference) <= _SAME_SHARE * summary.reference_error:
        return "the two are about equal"
    if difference < 0:
        return "that simple rule did better"
    return f"the forecast removed {difference / summary.reference_error:.0%} of that error"


def _chance(error: float, noise_floor: float | None) -> str:
    if noise_floor is None:
        return (
            "Part of the error is chance, which no forecast can remove. "
            "Import single receipts to see how much."
        )
    opening = (
        "Customers come by chance, so even a perfect forecast would be off by about "
        f"{noise_floor:.0%}"
    )
    if noise_floor >= error:
        return f"{opening}: there is little or nothing left to gain."
    return f"{opening}: {noise_floor / error:.0%} of the error cannot be removed."


def _rushes(summary: metrics.Summary) -> str:
    if summary.rushes < _MIN_RUSHES:
        return 'There were too few rushes to say how well "busy" warns of them.'
    opening = f"There were {summary.rushes:,} rushes, hours that a usual crew would feel."
    if not summary.busy_hours:
        return f'{opening} No hour was called "busy".'
    return (
        f'{opening} "Busy" was called for {summary.rush_caught:.0%} of them, '
        f"and was right {summary.rush_right:.0%} of the time."
    )
