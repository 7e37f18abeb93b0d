"""`monthly` and `assortment`."""

from argparse import Namespace

import numpy as np
import pandas as pd

from meshcast.cli.commands.common import open_workspace, say_written
from meshcast.cli.output.terminal import amount, formatted, say, show_table
from meshcast.errors import MeshcastError, listing
from meshcast.feeds.export.writers import write_tables
from meshcast.i18n import Locale
from meshcast.models.assortment import evaluation as assortment_evaluation
from meshcast.models.assortment.filtering import RECIPES
from meshcast.models.assortment.suggestions import Assortment
from meshcast.models.by_item import parse_month
from meshcast.models.item_sales import ItemSales, first_day, item_sales
from meshcast.models.monthly import evaluation as monthly_evaluation
from meshcast.models.monthly.calendar_file import stored_events
from meshcast.models.monthly.forecast import forecast
from meshcast.web.pages import assortment_text, monthly_text
from meshcast.web.pages.assortment import assortment_context
from meshcast.web.pages.common import Row, site_names
from meshcast.web.pages.monthly import monthly_context
from meshcast.web.rendering import render_report
from meshcast.workspace.storage.files import write_text

_SHOWN_ROWS = 15


def run_monthly(args: Namespace) -> None:
    workspace = open_workspace(args)
    month = parse_month(args.at, "--at")
    events = stored_events(workspace)
    weights = workspace.settings.items.monthly_weights
    sales = item_sales(workspace, None if month is None else first_day(month))
    result = forecast(sales, month, events, weights)
    _check_site(sales, args.site)
    evaluation = monthly_evaluation.evaluate(sales, events, weights)
    table = result.table if args.site is None else result.table[result.table["site"] == args.site]
    if args.out:
        write_tables(args.out, [table])
    if args.report:
        locale = workspace.settings.locale()
        context = monthly_context(result, evaluation, site_names(workspace), locale, args.site)
        write_text(args.report, render_report("monthly.html", locale, **context))

    english = workspace.settings.locale("en")
    say(f"{len(table):,} forecasts for {monthly_text.month_name(result.month, english)}.")
    say(monthly_text.basis(result, english))
    say(monthly_text.weights(result.constants, english))
    for english_note, *_ in result.notes:
        say(english_note)
    if not args.out:
        say()
        rows = table.nlargest(_SHOWN_ROWS, "forecast").to_dict("records")
        show_table(
            ["Site", "Item", "Arithmetic", "Forecast"],
            (
                [
                    row["site"],
                    row["item"],
                    monthly_text.arithmetic(row, english),
                    amount(row["forecast"]),
                ]
                for row in rows
            ),
            text_columns=3,
        )
    _show_monthly_evaluation(evaluation, english)
    say_written(args)


def run_assortment(args: Namespace) -> None:
    workspace = open_workspace(args)
    sales = item_sales(workspace)
    settings = workspace.settings.items
    result = Assortment(sales, settings, args.per, RECIPES[args.recipe])
    _check_site(sales, args.site)
    scores = assortment_evaluation.evaluate(sales, settings, args.per)
    sites = result.trading_sites if args.site is None else np.flatnonzero(sales.sites == args.site)
    if args.out:
        write_tables(args.out, result.tables(sites))
    if args.report:
        locale = workspace.settings.locale()
        context = assortment_context(result, scores, site_names(workspace), locale, args.site)
        write_text(args.report, render_report("assortment.html", locale, **context))

    english = workspace.settings.locale("en")
    say(assortment_text.basis(result, english))
    say(assortment_text.clustering(result, english))
    if not args.out:
        _show_suggestions(result.table(sites[:_SHOWN_ROWS]), args.per, english)
    _show_assortment_evaluation(scores, english)
    say_written(args)


def _check_site(sales: ItemSales, site: str | None) -> None:
    if site is not None and site not in sales.sites:
        raise MeshcastError(f'--site: "{site}" has no sales by item; {listing(sales.sites)} have.')


def _show_monthly_evaluation(
    evaluation: monthly_evaluation.MonthlyEvaluation | None, locale: Locale
) -> None:
    say()
    say(monthly_text.evaluation_note(evaluation, locale))
    if evaluation is not None:
        methods = monthly_text.methods(locale)
        show_table(
            ["", "Pairs", *methods.values(), "Forecast / actual"],
            (
                [
                    monthly_text.groups(locale)[str(group)],
                    f"{row['pairs']:,.0f}",
                    *(f"{row[name]:.3f}" for name in methods),
                    formatted(row["total"], ".0%"),
                ]
                for group, row in evaluation.groups.iterrows()
            ),
        )


def _show_suggestions(table: pd.DataFrame, per: str, locale: Locale) -> None:
    ranked = table[table["status"] == "ranked"]
    rows_per_site = _SHOWN_ROWS // max(1, ranked["site"].nunique())
    say()
    if ranked.empty:
        say(assortment_text.nothing_to_suggest(len(table), locale))
        return
    show_table(
        ["Site", "Item", "Cluster", "Similar sites (similarity): what they sell", f"Per {per}"],
        (
            [row["site"], row["item"], row["cluster"], _sellers(row), amount(row["forecast"])]
            for row in ranked.groupby("site").head(rows_per_site).to_dict("records")
        ),
        text_columns=4,
    )
    say("These are the best few. --out has every pair, and says where the evidence is too thin.")


def _sellers(row: Row) -> str:
    sellers = assortment_text.sellers(row)
    return (
        "; ".join(f"{site} ({similarity:.2f}): {sells:g}" for site, similarity, sells in sellers)
        or "none"
    )


def _show_assortment_evaluation(scores: pd.DataFrame, locale: Locale) -> None:
    say()
    say(assortment_text.evaluation_note(scores, locale))
    if len(scores):
        headers, rows = assortment_text.score_table(scores, locale)
        show_table(headers, rows.values())
