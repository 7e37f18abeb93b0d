"""`train`, `rollback`, `forecast` and `backtest`."""

from argparse import Namespace

import pandas as pd

from meshcast.alerts.trials.sites import SiteTrial, run_site_trial
from meshcast.cli.commands.common import open_workspace, optional_time, period, say_written
from meshcast.cli.output import summaries
from meshcast.cli.output.terminal import formatted, progress, say, show_table
from meshcast.errors import MeshcastError
from meshcast.feeds.export.writers import write_tables
from meshcast.models.crowd import registry as crowds
from meshcast.models.hourly.evaluation.backtest import Scenario, backtest
from meshcast.models.hourly.evaluation.metrics import scored_rows
from meshcast.models.hourly.evaluation.noise_floor import noise_floor
from meshcast.models.hourly.forecaster import public_columns
from meshcast.models.hourly.holdout import usual_level_warning
from meshcast.models.hourly.model import RECIPES, HourlyModel
from meshcast.models.hourly.recipes.live import Live
from meshcast.models.hourly.registry import model_in_use, put_in_use
from meshcast.models.hourly.training import train
from meshcast.models.hourly.walk_forward import current_step, forecast_at
from meshcast.models.week.backtest import week_backtest
from meshcast.web.pages.backtest import backtest_report
from meshcast.web.pages.common import site_names
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import POS
from meshcast.workspace.storage.files import write_text


def run_train(args: Namespace) -> None:
    workspace = WorkspaceDir(args.workspace)
    until = optional_time(workspace, args.until, "--until")
    if crowds.has_only_population(workspace):
        say(crowds.describe(crowds.learn_crowd(workspace, until, progress)))
        return
    # First, so that a venue whose till is too new to train on still gets its crowd model.
    if crowd_model := crowds.learn_crowd_if_possible(workspace, until, progress):
        say(crowds.describe(crowd_model))
    recipe = RECIPES[args.recipe]
    model = train(workspace, recipe, until, search=args.search, check=True, progress=progress)
    if search := model.metadata.get("search"):
        say(
            f"Best of {search['trials']} trials and the defaults: mean absolute error "
            f"{search['error_after']:.4g} against {search['error_before']:.4g} on the latest fifth."
        )
        say(", ".join(f"{name} {value}" for name, value in model.parameters.items()))
    stored = put_in_use(workspace, model)
    say(f"Trained {stored.id} on {model.metadata['rows']:,} rows. It is now in use.")
    if warning := usual_level_warning(model):
        say(warning)


def run_rollback(args: Namespace) -> None:
    say(f"{WorkspaceDir(args.workspace).models.roll_back()} is in use again.")


def run_forecast(args: Namespace) -> None:
    workspace = open_workspace(args)
    issued = optional_time(workspace, args.at, "--at") or current_step(workspace)
    model = model_for(workspace, issued)
    forecasts = public_columns(forecast_at(workspace, model, issued), "issued")
    if args.out:
        say(f"Wrote {write_tables(args.out, [forecasts]):,} forecasts to {args.out}.")
    else:
        summaries.show_forecasts(forecasts)
    summaries.show_silent_feeds(workspace, forecasts)


def run_backtest(args: Namespace) -> None:
    workspace = open_workspace(args)
    start, end = period(workspace, args)
    if args.days_ahead is not None:
        _run_week_backtest(workspace, args, start, end)
        return
    scenario = Scenario(start, end, args.lead, args.pos_delay, args.without, args.cut)
    result = backtest(workspace, RECIPES[args.recipe], scenario, progress)
    if args.out:
        write_tables(args.out, [public_columns(result.rows, "actual")])
    trial = run_site_trial(workspace, result, progress) if args.alerts or args.report else None
    if args.report:
        english = workspace.settings.locale("en")
        write_text(args.report, backtest_report(result, trial, site_names(workspace), english))
    summaries.show_backtest(result)
    _show_trial(trial)
    say_written(args)


def _run_week_backtest(
    workspace: WorkspaceDir, args: Namespace, start: pd.Timestamp, end: pd.Timestamp | None
) -> None:
    next_hour_flags = {
        "--lead": args.lead,
        "--recipe": args.recipe != Live.recipe,
        "--pos-delay": args.pos_delay is not None,
        "--without": args.without,
        "--cut": args.cut,
        "--alerts": args.alerts,
        "--report": args.report,
    }
    if given := [flag for flag, value in next_hour_flags.items() if value]:
        raise MeshcastError(
            f"--days-ahead does not go with {', '.join(given)}: it tests the week's forecast."
        )
    rows = week_backtest(workspace, start, end, args.days_ahead, progress)
    if args.out:
        write_tables(args.out, [public_columns(rows, "actual")])
    target = workspace.target()
    floor = noise_floor(workspace, target, scored_rows(rows))
    summaries.show_week_backtest(rows, target, args.days_ahead, floor)
    say_written(args)


def _show_trial(trial: SiteTrial | None) -> None:
    if trial is None:
        say("Add --alerts to see what each level of sensitivity would have sent.")
        return
    say(f"\nRush alerts over {trial.days:.0f} days, issued at every step:")
    styles = (".1f", ".0%", ".0%", ".0f")
    show_table(
        ["Sensitivity", "Per site and week", "Were right", "Rushes caught", "Minutes of warning"],
        ([level, *map(formatted, values, styles)] for level, *values in trial.levels.itertuples()),
    )


def model_for(workspace: WorkspaceDir, issued: pd.Timestamp) -> HourlyModel:
    """The model in use. Warns if there is none, or if it was trained on data after `issued`."""
    model = model_in_use(workspace, issued)
    if model.until is None and workspace.history.extent(POS):
        say("There is no model yet, so these are the usual levels. Run `meshcast train`.")
    elif model.until is not None and model.until > issued:
        say(
            f"The model has seen data up to {model.until.isoformat()}, so these forecasts flatter "
            "it. For a fair test use `backtest`, or `train --until`."
        )
    return model
