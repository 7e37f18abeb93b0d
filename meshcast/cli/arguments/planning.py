"""The flags of `week`, `adjust`, `daily` and `retune`."""

import re
from argparse import ArgumentParser, ArgumentTypeError

from meshcast.cli.arguments.common import NewCommand, add_out, add_report, within

TARGETS = ("visitors", "parties", "quantity", "sales")
PERIODS = ("day", "3days", "week")
BEST_PATTERN = -1  # the value of --apply when it is given no number


def add_commands(new_command: NewCommand) -> None:
    week = new_command("week", "forecast every hour of the next two weeks, with the staff needed")
    week.add_argument(
        "--at", metavar="DATE", help="the first day, forecast from the POS before it; default today"
    )
    week.add_argument("--days", type=within(1, 14), default=14, metavar="N", help="default 14")
    week.add_argument("--site", metavar="ID", help="only this site")
    add_out(week)
    add_report(week)
    _add_adjust_flags(new_command("adjust", "change the forecast of a day or some hours; or list"))

    daily = new_command("daily", "forecast 1 to 28 days ahead")
    _add_subject_flags(daily, "the first day, forecast from the POS before it; default today")
    daily.add_argument("--days", type=within(1, 28), default=28, metavar="N", help="default 28")
    daily.add_argument("--by-item", action="store_true", help="every item on its own")
    daily.add_argument("--chain", action="store_true", help="the sum of all sites")
    daily.add_argument(
        "--per", choices=PERIODS, default=PERIODS[0], help="3days is a mean; default %(default)s"
    )
    daily.add_argument(
        "--backtest",
        type=within(1, 1000),
        nargs="?",
        const=3,
        metavar="N",
        help="test N plans (default 3) in a row, from --at or up to the end of the POS",
    )
    add_out(daily)
    add_report(daily)

    retune = new_command("retune", "repair a model from the peaks that it misses")
    _add_subject_flags(retune, "use only the POS before this day")
    retune.add_argument("--from-site", metavar="ID", help="carry this site's model to --site")
    retune.add_argument("--from-item", metavar="ID", help="carry this item's model to --item")
    add_report(retune)
    action = retune.add_mutually_exclusive_group()
    action.add_argument(
        "--apply",
        type=within(0, 1000),
        nargs="?",
        const=BEST_PATTERN,
        metavar="N",
        help="apply the best pattern, or pattern N; alone, of the last proposal",
    )
    action.add_argument("--undo", action="store_true", help="take back the last pattern applied")


def _add_adjust_flags(command: ArgumentParser) -> None:
    command.add_argument("--site", metavar="ID", help="needed if there are several")
    command.add_argument("--at", metavar="DATE", help="a business day, or FIRST..LAST")
    command.add_argument("--hours", type=_hours, metavar="FROM-TO", help="as 18-21; default all")
    change = command.add_mutually_exclusive_group()
    change.add_argument("--add", type=float, metavar="AMOUNT", help="over those hours of a day")
    change.add_argument("--percent", type=float, metavar="P", help="as 20 or -50")
    change.add_argument("--total", type=float, metavar="AMOUNT", help="what those hours will sell")
    change.add_argument("--closed", action="store_true", help="no sales and no staff")
    change.add_argument("--remove", metavar="ID", help="take an adjustment back")
    command.add_argument("--note", default="", metavar="TEXT", help='as "party of 40"')
    command.add_argument(
        "--no-training", action="store_true", help="no model learns from what those hours sell"
    )


def _hours(text: str) -> tuple[int, int]:
    """From and to on the wall clock. A single hour needs no end."""
    found = re.fullmatch(r"(\d{1,2})(?::00)?(?:\s*(?:-|\.\.)\s*(\d{1,2})(?::00)?)?", text.strip())
    if not found:
        raise ArgumentTypeError("expected whole hours, as 18-21 or 18")
    return int(found[1]), int(found[2] or int(found[1]) + 1)


def _add_subject_flags(command: ArgumentParser, at_help: str) -> None:
    command.add_argument("--at", metavar="DATE", help=at_help)
    command.add_argument(
        "--target",
        type=lambda name: "quantity" if name == "units" else name,
        choices=TARGETS,
        help="default: one that the POS has",
    )
    command.add_argument("--site", metavar="ID", help="only this site")
    command.add_argument("--item", metavar="ID", help="only this item")
