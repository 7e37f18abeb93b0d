"""Prints a week, and the manager's adjustments."""

from collections.abc import Sequence

import pandas as pd

from meshcast.cli.output.terminal import amount, say, show_table
from meshcast.features.calendar import day_date
from meshcast.models.week.week import Week
from meshcast.workspace.adjustments import Adjustment


def show_week(week: Week, rows: pd.DataFrame) -> None:
    """A line for each day. `rows` are the week's `current_rows` with `staff`."""
    site_count = rows["site"].nunique()
    where = rows["site"].iloc[0] if site_count == 1 else f"{site_count:,} sites"
    last_day = day_date(week.start + week.days - 1)
    say(
        f"{week.target.capitalize()} at {where} from {day_date(week.start)} to {last_day}, "
        f"from POS up to {day_date(week.known_until - 1)}.\n"
    )
    days = [_day_line(day) for _, day in rows.groupby("date")]
    headers = (
        "Date",
        "Open",
        "Busiest",
        "Notes",
        "Forecast",
        "Model's own",
        "Usual",
        "Labour hours",
    )
    lines = pd.DataFrame(days, columns=headers)
    has_staff = rows["staff"].notna().any()
    wanted = {
        "Notes": rows["note"].ne("").any(),
        "Model's own": rows["adjusted"].any(),
        "Labour hours": has_staff,
    }
    shown = [name for name in headers if wanted.get(name, True)]
    show_table(shown, lines[shown].to_numpy().tolist(), text_columns=shown.index("Forecast"))
    if not has_staff:
        say("\nFor the staff needed, import sites with a `sales_per_staff_hour` column.")


def show_adjustments(adjustments: Sequence[Adjustment]) -> None:
    show_table(
        ("Id", "Site", "Days", "Hours", "Change", "Training", "Note"),
        [
            (
                one.id,
                one.site,
                str(one.first) if one.first == one.last else f"{one.first}..{one.last}",
                "all" if one.hours is None else "{}-{}".format(*one.hours),
                _change(one),
                "used" if one.train else "kept out",
                one.note,
            )
            for one in adjustments
        ],
        text_columns=7,
    )


def _day_line(rows: pd.DataFrame) -> tuple[str, ...]:
    by_hour = rows[~rows["closed"]].groupby("time")["forecast"].sum()
    is_open = len(by_hour) > 0
    return (
        f"{rows['date'].iloc[0]:%a %Y-%m-%d}",
        f"{by_hour.index[0]:%H}-{by_hour.index[-1].hour + 1:02}" if is_open else "closed",
        f"{by_hour.idxmax():%H:%M}" if is_open else "",
        "; ".join(filter(None, rows["note"].unique())),
        *(amount(rows[name].sum()) for name in ("forecast", "model_forecast", "usual")),
        f"{rows['staff'].sum():,}",
    )


def _change(adjustment: Adjustment) -> str:
    styles = {
        "add": "{:+,.10g}",
        "percent": "{:+.10g}%",
        "total": "{:,.10g} in all",
        "closed": "closed",
        "none": "",
    }
    return styles[adjustment.change].format(adjustment.amount)
