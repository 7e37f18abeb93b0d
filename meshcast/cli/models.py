"""`status`, `train`, `rollback`, `forecast` and `backtest`."""

from argparse import Namespace

import pandas as pd

from meshcast.alerts.site_trial import SiteTrial, try_sensitivities
from meshcast.cli import summaries
from meshcast.cli.terminal import formatted, progress, say, show_table
from meshcast.feeds.outputs import check_destination, write_tables
from meshcast.feeds.times import parse_time
from meshcast.models.backtest import Scenario, backtest
from meshcast.models.catalogue import model_in_use, put_in_use
from meshcast.models.forecaster import public
from meshcast.models.hourly import RECIPES, HourlyModel
from meshcast.models.status import status
from meshcast.models.training import train
from meshcast.models.walk import current_step, forecast_at
from meshcast.web.item_pages import site_names
from meshcast.web.report import backtest_report
from meshcast.workspace.files import write_text
from meshcast.workspace.schema import POS
from meshcast.workspace.store import Store


def run_status(args: Namespace) -> None:
    store = Store(args.workspace)
    summaries.show_status(store, status(store))


def run_train(args: Namespace) -> None:
    store = Store(args.workspace)
    until = optional_time(store, args.until, "--until")
    model = train(store, RECIPES[args.recipe], until, search=args.search, progress=progress)
    if search := model.facts.get("search"):
        say(
            f"Best of {search['trials']} trials and the defaults: mean absolute error "
            f"{search['error_after']:.4g} against {search['error_before']:.4g} on the latest fifth."
        )
        say(", ".join(f"{name} {value}" for name, value in model.parameters.items()))
    say(f"Trained {put_in_use(store, model).id} on {model.facts['rows']:,} rows. It is now in use.")


def run_rollback(args: Namespace) -> None:
    say(f"{Store(args.workspace).models.roll_back()} is in use again.")


def run_forecast(args: Namespace) -> None:
    store = store_for(args)
    issued = optional_time(store, args.at, "--at") or current_step(store)
    model = model_for(store, issued)
    forecasts = public(forecast_at(store, model, issued), "issued")
    if args.out:
        say(f"Wrote {write_tables(args.out, [forecasts]):,} forecasts to {args.out}.")
    else:
        summaries.show_forecasts(forecasts)
    summaries.show_silent_feeds(store, forecasts)


def run_backtest(args: Namespace) -> None:
    store = store_for(args)
    if args.report:
        check_destination(args.report, (".html", ".htm"))
    start, end = (
        parse_time(args.start, store.clock.timezone, "--from"),
        optional_time(store, args.end, "--to"),
    )
    scenario = Scenario(start, end, args.lead, args.pos_delay, args.without, args.cut)
    result = backtest(store, RECIPES[args.recipe], scenario, progress)
    if args.out:
        write_tables(args.out, [public(result.rows, "actual")])
    trial = try_sensitivities(store, result, progress) if args.alerts or args.report else None
    if args.report:
        names = site_names(store)
        write_text(args.report, backtest_report(result, trial, names, store.settings.voice("en")))
    summaries.show_backtest(result)
    _show_trial(trial)
    for path in filter(None, (args.out, args.report)):
        say(f"Wrote {path}.")


def _show_trial(trial: SiteTrial | None) -> None:
    if trial is None:
        say("Add --alerts to see what each level of sensitivity would have sent.")
        return
    say(f"\nSurge alerts over {trial.days:.0f} days, issued at every step:")
    styles = (".1f", ".0%", ".0%", ".0f")
    show_table(
        ["Sensitivity", "Per site and week", "Were right", "Surges caught", "Minutes of warning"],
        ([level, *map(formatted, values, styles)] for level, *values in trial.levels.itertuples()),
    )


def store_for(args: Namespace) -> Store:
    store = Store(args.workspace)
    if args.out:
        check_destination(args.out)
    return store


def optional_time(store: Store, text: str | None, flag: str) -> pd.Timestamp | None:
    return None if text is None else parse_time(text, store.clock.timezone, flag)


def model_for(store: Store, issued: pd.Timestamp) -> HourlyModel:
    model = model_in_use(store, issued)
    if model.until is None and store.history.extent(POS):
        say("There is no model yet, so these are the usual levels. Run `meshcast train`.")
    elif model.until is not None and model.until > issued:
        say(
            f"The model has seen data up to {model.until.isoformat()}, so these forecasts flatter "
            "it. For a fair test use `backtest`, or `train --until`."
        )
    return model
