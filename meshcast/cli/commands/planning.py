"""`week`, `adjust`, `daily` and `retune`."""

from argparse import Namespace
from datetime import date

import pandas as pd

from meshcast.alerts.advice import with_staff
from meshcast.cli.arguments.planning import BEST_PATTERN
from meshcast.cli.commands.common import open_workspace, optional_time, say_written
from meshcast.cli.output.terminal import amount, formatted, progress, say, show_table
from meshcast.cli.output.week import show_adjustments, show_week
from meshcast.errors import MeshcastError, listing
from meshcast.features.calendar import Calendar, day_date
from meshcast.feeds.export.writers import write_tables
from meshcast.feeds.times.timezones import parse_time
from meshcast.models.daily import explain
from meshcast.models.daily.backtest import daily_backtest, scores
from meshcast.models.daily.fitted import LONGEST_PLAN_DAYS
from meshcast.models.daily.loading import ForecastSubject, check_site
from meshcast.models.daily.plan import Plan
from meshcast.models.daily.plan_store import store_plan
from meshcast.models.daily.planning import make_plan
from meshcast.models.daily.totals import Grouping, rounded_for_output, totals
from meshcast.models.retune import summary
from meshcast.models.retune.applying import (
    apply_pattern,
    needs_new_search,
    store_proposal,
    stored_proposal,
)
from meshcast.models.retune.proposal import Proposal, propose
from meshcast.models.retune.rolling_forecasts import source_of
from meshcast.models.week.current import current_rows, output_columns
from meshcast.models.week.planning import make_week
from meshcast.models.week.store import store_week
from meshcast.models.week.week import LONGEST_WEEK_DAYS
from meshcast.web.pages.plan import plan_report
from meshcast.web.pages.retune import retune_report
from meshcast.web.pages.week import shown_rows, week_report
from meshcast.workspace.adjustments import (
    Adjustment,
    Change,
    add_adjustment,
    read_adjustments,
    remove_adjustment,
)
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.events import pop_pattern
from meshcast.workspace.schema import SITES
from meshcast.workspace.storage.files import write_text

_MOST_LINES = 30
_WHEN_IT_TAKES_EFFECT = (
    "Plans follow from now on, and the hourly model from the next `meshcast train`."
)


def run_week(args: Namespace) -> None:
    workspace = open_workspace(args)
    at = _at_date(workspace, args)
    week = make_week(workspace, at, args.days, args.site)
    if at is None:
        rows = shown_rows(workspace, week, pd.Timestamp.now("UTC"))
    else:  # published next-hour forecasts may know POS from after that day
        rows = with_staff(workspace, current_rows(workspace, week))
    # Only the default week is stored, since that is the one that the /week page shows.
    if (at, args.days, args.site) == (None, LONGEST_WEEK_DAYS, None):
        store_week(workspace, week)
    show_week(week, rows)
    if args.out:
        write_tables(args.out, [output_columns(rows)])
    if args.report:
        write_text(args.report, week_report(workspace, week))
    say_written(args)
    if not (args.out or args.report):
        say("--out FILE or --report FILE.html has every hour.")


def run_adjust(args: Namespace) -> None:
    workspace = open_workspace(args)
    amounts = (args.add, args.percent, args.total)
    if args.remove is not None:
        show_adjustments([remove_adjustment(workspace, args.remove)])
        say("Removed.")
    elif args.at is not None:
        show_adjustments([add_adjustment(workspace, _adjustment(workspace, args))])
        say("Stored. `meshcast adjust --remove ID` takes it back.")
    elif any((args.hours, args.closed, args.note, args.no_training)) or amounts != (None,) * 3:
        raise MeshcastError("Give the day to adjust, as --at 2026-05-01.")
    else:
        check_site(workspace, args.site)
        stored = [one for one in read_adjustments(workspace) if args.site in (None, one.site)]
        if stored:
            show_adjustments(stored)
        else:
            say('There are no adjustments. Add one with --at DATE --add 400 --note "party of 40".')


def run_daily(args: Namespace) -> None:
    workspace = open_workspace(args)
    at = _at_date(workspace, args)
    if args.chain and args.site:
        raise MeshcastError("--chain is the sum of all sites; leave out --site or --chain.")
    subject = ForecastSubject(args.target, args.site, args.item, args.by_item)
    backtest_result = None
    if args.backtest:
        options = {"per": args.per, "chain": args.chain, "progress": progress}
        backtest_result = daily_backtest(
            workspace, subject, args.backtest, at, args.days, **options
        )
        plan = backtest_result.last_plan
        table = backtest_result.rows
        _show_scores(plan, table)
    else:
        plan = make_plan(workspace, subject, at, args.days)
        grouping = Grouping.of(plan.keys, args.per, chain=args.chain)
        table = totals(plan, grouping).drop(columns="actual")
        # Only the default plan is stored, since that is the one that the /plan page shows.
        if (subject, at, args.days) == (ForecastSubject(), None, LONGEST_PLAN_DAYS):
            store_plan(workspace, plan)
        _show_plan(workspace, plan, grouping, table)
    if args.out:
        say(
            f"Wrote {write_tables(args.out, [rounded_for_output(table)]):,} forecasts "
            f"to {args.out}."
        )
    if args.report:
        write_text(args.report, plan_report(workspace, plan, args.per, backtest_result))
        say(f"Wrote {args.report}.")


def run_retune(args: Namespace) -> None:
    workspace = open_workspace(args)
    at = _at_date(workspace, args)
    if args.undo:
        features = dict.fromkeys(rule.feature for rule in pop_pattern(workspace))
        say(f"Took back: {listing(features, 12)}.")
        say(_WHEN_IT_TAKES_EFFECT)
        return
    proposal = _proposal(workspace, args, at)
    if args.report:
        write_text(args.report, retune_report(workspace, proposal))
        say(f"Wrote {args.report}.")
    if args.apply is not None:
        _apply(workspace, proposal, None if args.apply == BEST_PATTERN else args.apply)
    elif len(proposal.patterns) > 1:
        best = f"--apply` takes pattern {proposal.best}, and `" if proposal.proposes_change else ""
        say(f"Nothing has changed yet. `meshcast retune {best}--apply N` takes your choice.")


def _at_date(workspace: WorkspaceDir, args: Namespace) -> date | None:
    time = optional_time(workspace, args.at, "--at")
    return None if time is None else time.date()


def _adjustment(workspace: WorkspaceDir, args: Namespace) -> Adjustment:
    """The adjustment that the flags describe."""
    site = args.site
    if site is None:
        sites = workspace.history.read(SITES)["site"].tolist()
        if len(sites) != 1:
            raise MeshcastError(
                f"Name the site with --site. There are: {listing(sites, 8) or 'none'}."
            )
        site = sites[0]
    ends = [parse_time(end, workspace.clock.timezone, "--at") for end in args.at.split("..", 1)]
    if any(time != time.normalize() for time in ends):
        raise MeshcastError("--at takes a date. Give the time of day with --hours, as 18-21.")
    amounts: dict[Change, float | None] = {
        "add": args.add,
        "percent": args.percent,
        "total": args.total,
        "closed": 0 if args.closed else None,
        "none": 0,
    }
    change, size = next((name, size) for name, size in amounts.items() if size is not None)
    first = ends[0].date()
    last = ends[-1].date()
    return Adjustment(site, first, last, change, size, args.hours, args.note, not args.no_training)


def _proposal(workspace: WorkspaceDir, args: Namespace, at: date | None) -> Proposal:
    """The stored proposal if --apply is given alone. Otherwise a new one, which is also shown."""
    subject = ForecastSubject(args.target, args.site, args.item)
    source = source_of(subject, args.from_site, args.from_item)
    is_apply_alone = args.apply is not None and subject == ForecastSubject() and at is None
    stored = stored_proposal(workspace) if is_apply_alone else None
    if stored is not None:
        if not (args.apply == BEST_PATTERN and needs_new_search(workspace, stored)):
            return stored
        # It has no best pattern left to apply, so the same search is run again.
        subject = stored.subject
        source = stored.source
        at = stored.at
    proposal = propose(workspace, subject, source, at, progress)
    store_proposal(workspace, proposal)
    _show_proposal(workspace, proposal)
    return proposal


def _apply(workspace: WorkspaceDir, proposal: Proposal, number: int | None) -> None:
    """Applies pattern `number`, or the best one if that is None."""
    applied = apply_pattern(workspace, proposal, number)
    if not applied:
        say("Nothing was changed.")
        return
    changes = summary.pattern_rows(proposal, workspace.settings.locale("en"))[applied].changes
    say(f"Applied pattern {applied}: {'; '.join(changes)}. `--undo` takes it back.")
    say(_WHEN_IT_TAKES_EFFECT)


def _show_plan(
    workspace: WorkspaceDir, plan: Plan, grouping: Grouping, table: pd.DataFrame
) -> None:
    say(
        f"{plan.target.capitalize()} from {day_date(plan.start)} to {day_date(plan.days[-1])}, "
        f"from POS up to {day_date(plan.known_until - 1)}.\n"
    )
    keys = list(plan.keys.columns)
    groups = explain.overview(plan, grouping)
    if len(groups) == 1:
        periods = [
            (
                f"{row['date']:%a %Y-%m-%d}" + (f", {row['days']} days" if "days" in row else ""),
                "likely closed" if row["closed"] else "",
                amount(row["forecast"]),
                f"{amount(row['lower'])} to {amount(row['upper'])}",
            )
            for row in table.to_dict("records")
        ]
        show_table(("Date", "", "Forecast", "80% range"), periods, text_columns=2)
        say()
    show_table(
        (*map(str.capitalize, keys), "In all", "Trading days", "vs a month ago", "vs 3 months"),
        [
            (
                *(row[key] for key in keys),
                amount(row["total"]),
                str(row["days"]),
                *(formatted(row[name], "+.0%") for name in ("month", "quarter")),
            )
            for row in groups.nlargest(_MOST_LINES, "total").to_dict("records")
        ],
        text_columns=len(keys),
    )
    if len(groups) > 1:
        more = f"and {len(groups) - _MOST_LINES:,} more. " if len(groups) > _MOST_LINES else ""
        say(f"{more}--out FILE has every date.")
    reasons = explain.reasons(plan, Calendar(workspace.settings), workspace.settings.locale("en"))
    if len(reasons):
        say("\nMoved by: " + "; ".join(f"{words} {share:.0%}" for words, share in reasons.items()))


def _show_scores(plan: Plan, rows: pd.DataFrame) -> None:
    say(f"Absolute error over {plan.target}, each plan made from the POS before it:\n")
    styles = {
        "rows": ",.0f",
        "error": ".4f",
        "reference_error": ".4f",
        "ratio": ".3f",
        "coverage": ".1%",
    }
    show_table(
        ("From", "Forecasts", "Error", "Four-week mean's", "Ratio", "80% range covers"),
        [
            (str(origin), *(formatted(row[name], style) for name, style in styles.items()))
            for origin, row in scores(rows).iterrows()
        ],
    )


def _show_proposal(workspace: WorkspaceDir, proposal: Proposal) -> None:
    english = workspace.settings.locale("en")
    types = [peak.type for window in proposal.windows for peak in window.peaks]
    say(summary.headline(proposal, english, {}))
    say(
        f"Months with large errors: {len(proposal.windows)}. Peaks forecast in vain (type 1): "
        f"{types.count(1)}. Peaks not forecast (type 2): {types.count(2)}.\n"
    )
    if features := summary.feature_rows(proposal, Calendar(workspace.settings), english):
        show_table(
            ("Feature", "", "Description", "Derived from", "Later data", "Next dates"),
            [
                (
                    row.name,
                    row.state,
                    row.description,
                    row.derived_from,
                    row.later_data,
                    ", ".join(row.next_dates),
                )
                for row in features
            ],
            text_columns=6,
        )
        say()
    if len(proposal.patterns) > 1:
        say(f"Mean squared error from {proposal.verified_from}:")
        show_table(
            ("Pattern", "Changes", "Error", "Change"),
            [
                (
                    f"{row.number} best" if row.best else str(row.number),
                    "; ".join(row.changes),
                    amount(row.squared_error),
                    f"{row.change:+.1%}",
                )
                for row in summary.pattern_rows(proposal, english)
            ],
            text_columns=2,
        )
        say()
    if not proposal.proposes_change:
        say(
            "No change is proposed: no recurring peak was both confirmed by later data and of help."
        )
