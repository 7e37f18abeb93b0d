"""Prints hourly forecasts, backtests and ticks."""

import pandas as pd

from meshcast.cli.output.terminal import amount, formatted, say, show_table
from meshcast.errors import listing
from meshcast.models.hourly.evaluation import metrics
from meshcast.models.hourly.evaluation.backtest import Backtest
from meshcast.models.hourly.evaluation.plain_words import describe
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.results import REASONS
from meshcast.workspace.schema import KINDS

# In the order of REASONS.
_CAUSE_WORDS = ("crowd nearby", "today's pace", "weather", "calendar", "recent weeks")
_AS_USUAL_SHARE = 0.02  # a forecast within this share of the usual is given no reason


def show_forecasts(forecasts: pd.DataFrame) -> None:
    say(f"Issued {forecasts['issued'].iloc[0].isoformat()}\n")
    rows = []
    for row in forecasts.sort_values(["site", "time"]).to_dict("records"):
        numbers = ["closed", "", "", "", "", ""]
        if not row["closed"]:
            numbers = [
                amount(row["forecast"]),
                f"{amount(row['lower'])} to {amount(row['upper'])}",
                amount(row["usual"]),
                f"{row['surge_probability']:.0%}",
                f"{'busy, ' if row['busy'] else ''}{row['rush_probability']:.0%}",
                _main_reason([row[name] for name in REASONS], row["usual"]),
            ]
        rows.append([row["site"], f"{row['time']:%H:%M}", *numbers])
    show_table(
        ("Site", "Hour", "Forecast", "80% range", "Usual", "Surge", "Rush", "Mainly"),
        rows,
        text_columns=2,
    )


def show_silent_feeds(workspace: WorkspaceDir, forecasts: pd.DataFrame) -> None:
    """Says which feeds the forecasts lacked, and where each one's stored data ends."""
    for feed in sorted(set(",".join(forecasts["missing"].unique()).split(",")) - {""}):
        sites = forecasts.loc[forecasts["missing"].str.contains(feed), "site"].unique()
        extent = workspace.history.extent(KINDS[feed])
        ends = ""
        if extent:
            last = extent.last.tz_convert(workspace.clock.timezone)
            ends = f" Stored {feed} ends {last:%Y-%m-%d %H:%M}."
        say(f"Degraded: no current {feed} for {listing(sites)}.{ends}")


def show_backtest(result: Backtest) -> None:
    table = metrics.paper_table(result.rows)
    summary = metrics.summary(result.rows)
    _show_opening(result.description, summary, result.noise_floor)
    say("Mean absolute error, and in brackets the improvement on S1a:")
    show_table(
        ("", *(name.capitalize() for name in metrics.HOUR_SETS)),
        [
            [str(name)]
            + [
                _error_and_gain(row["error", hours], row["gain", hours])
                for hours in metrics.HOUR_SETS
            ]
            for name, row in table.iterrows()
        ],
    )
    say()
    _show_scores(summary)


def show_week_backtest(
    rows: pd.DataFrame, target: str, days_ahead: int, noise_floor: float | None
) -> None:
    times = rows["time"]
    description = (
        f"{target.title()} from {times.min():%Y-%m-%d} to {times.max():%Y-%m-%d}, "
        f"{days_ahead} {'day' if days_ahead == 1 else 'days'} ahead."
    )
    summary = metrics.summary(rows)
    _show_opening(description, summary, noise_floor)
    _show_scores(summary)


def _show_opening(description: str, summary: metrics.Summary, noise_floor: float | None) -> None:
    say("\n".join(describe(summary, noise_floor)))
    say(
        f"\n{description}\n{summary.hours:,} site-hours, "
        f"{formatted(summary.surge_share, '.1%')} of them high.\n"
    )


def _show_scores(summary: metrics.Summary) -> None:
    if not summary.hours:
        return
    say(
        f"Error over sales: {summary.error:.3f} on all hours "
        f"(four-week mean {summary.reference_error:.3f}), "
        f"{formatted(summary.surge_error, '.3f')} on high hours "
        f"({formatted(summary.reference_surge_error, '.3f')})."
    )
    if summary.surge_share:
        say(f"Surge ranking: average precision {summary.surge_average_precision:.3f}.")
    say(
        f"80% range: covers {summary.coverage:.1%} of all hours and "
        f"{formatted(summary.surge_coverage, '.1%')} of high hours; "
        f"its width is {summary.width:.0%} of sales."
    )
    if summary.degraded_share:
        say(f"Degraded by a missing feed: {summary.degraded_share:.1%} of hours.")


def tick_line(issued: pd.Timestamp, forecasts: pd.DataFrame) -> str:
    """One line about a tick: its counts, and the largest rush that is likely."""
    line = f"{issued:%a %Y-%m-%d %H:%M}  {len(forecasts):,} forecasts"
    if degraded := int(forecasts["degraded"].sum()):
        line += f", {degraded:,} degraded"
    likely = forecasts[forecasts["busy"]]
    if len(likely):
        top = likely.iloc[int((likely["forecast"] - likely["usual"]).argmax())].to_dict()
        line += (
            f"; busy at {likely['site'].nunique()}, most at {top['site']} "
            f"{top['time'].tz_convert(issued.tz):%H:%M}: {amount(top['forecast'])} for a usual "
            f"{amount(top['usual'])} "
            f"({_main_reason([top[name] for name in REASONS], top['usual'])})"
        )
    return line


def _error_and_gain(error: float, gain: float) -> str:
    return "-" if pd.isna(error) else f"{error:,.2f} ({formatted(gain / 100, '+.2%')})"


def _main_reason(reasons: list[float], usual: float) -> str:
    """The largest cause in the direction in which the forecast differs from the usual."""
    sign = 1 if sum(reasons) >= 0 else -1
    size, words = max(zip((sign * reason for reason in reasons), _CAUSE_WORDS, strict=True))
    if abs(sum(reasons)) <= _AS_USUAL_SHARE * usual:
        return "as usual"
    return f"{words} {'+' if sign > 0 else '-'}{amount(size)}"
