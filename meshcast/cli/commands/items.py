"""`monthly` and `assortment`."""

from argparse import Namespace

import numpy as np
import pandas as pd

from meshcast.cli.output.terminal import amount, formatted, say, show_table
from meshcast.errors import MeshcastError, listing
from meshcast.feeds.export.writers import check_destination, write_tables
from meshcast.i18n import Locale
from meshcast.models.assortment import evaluation as assortment_evaluation
from meshcast.models.assortment.filtering import METHODS
from meshcast.models.assortment.suggestions import Assortment
from meshcast.models.by_item import parse_month
from meshcast.models.item_sales import ItemSales, first_day, item_sales
from meshcast.models.monthly import evaluation as monthly_evaluation
from meshcast.models.monthly.calendar_file import stored_events
from meshcast.models.monthly.forecast import forecast
from meshcast.web.pages import assortment, assortment_text, monthly, monthly_text
from meshcast.web.pages.item_tables import Row, site_names
from meshcast.web.rendering import standalone
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.storage.files import write_text

_SHOWN_ROWS = 15


def run_monthly(args: Namespace) -> None:
    workspace, month = _store_for(args), parse_month(args.at, "--at")
    events, weights = stored_events(workspace), workspace.settings.items.monthly_weights
    sales = item_sales(workspace, None if month is None else first_day(month))
    result = forecast(sales, month, events, weights)
    _check_site(sales, args.site)
    evaluation = monthly_evaluation.evaluate(sales, events, weights)
    table = result.table if args.site is None else result.table[result.table["site"] == args.site]
    if args.out:
        write_tables(args.out, [table])
    if args.report:
        locale = workspace.settings.locale()
        values = monthly.values(result, evaluation, site_names(workspace), locale, args.site)
        write_text(args.report, standalone("monthly.html", locale, **values))

    t = workspace.settings.locale("en")
    say(f"{len(table):,} forecasts for {monthly_text.month(result.month, t)}.")
    say(monthly_text.basis(result, t))
    say(monthly_text.weights(result.constants, t))
    for note in result.notes:
        say(note[0])
    if not args.out:
        say()
        rows = table.nlargest(_SHOWN_ROWS, "forecast").to_dict("records")
        show_table(
            ["Site", "Item", "Arithmetic", "Forecast"],
            (
                [r["site"], r["item"], monthly_text.arithmetic(r, t), amount(r["forecast"])]
                for r in rows
            ),
            left=3,
        )
    _show_monthly_evaluation(evaluation, t)
    _say_written(args)


def run_assortment(args: Namespace) -> None:
    workspace = _store_for(args)
    sales, settings = item_sales(workspace), workspace.settings.items
    result = Assortment(sales, settings, args.per, METHODS[args.recipe])
    _check_site(sales, args.site)
    scores = assortment_evaluation.evaluate(sales, settings, args.per)
    sites = result.trading if args.site is None else np.flatnonzero(sales.sites == args.site)
    if args.out:
        write_tables(args.out, result.tables(sites))
    if args.report:
        locale = workspace.settings.locale()
        values = assortment.values(result, scores, site_names(workspace), locale, args.site)
        write_text(args.report, standalone("assortment.html", locale, **values))

    t = workspace.settings.locale("en")
    say(assortment_text.basis(result, t))
    say(assortment_text.clustering(result, t))
    if not args.out:
        _show_suggestions(result.table(sites[:_SHOWN_ROWS]), args.per, t)
    _show_assortment_evaluation(scores, t)
    _say_written(args)


def _store_for(args: Namespace) -> WorkspaceDir:
    workspace = WorkspaceDir(args.workspace)
    if args.out:
        check_destination(args.out)
    if args.report:
        check_destination(args.report, (".html", ".htm"))
    return workspace


def _check_site(sales: ItemSales, site: str | None) -> None:
    if site is not None and site not in sales.sites:
        raise MeshcastError(f'--site: "{site}" has no sales by item; {listing(sales.sites)} have.')


def _say_written(args: Namespace) -> None:
    for path in filter(None, (args.out, args.report)):
        say(f"Wrote {path}.")


def _show_monthly_evaluation(evaluation: monthly_evaluation.Evaluation | None, t: Locale) -> None:
    say()
    say(monthly_text.tested(evaluation, t))
    if evaluation is not None:
        methods = monthly_text.methods(t)
        show_table(
            ["", "Pairs", *methods.values(), "Forecast / actual"],
            (
                [
                    monthly_text.groups(t)[str(group)],
                    f"{row['pairs']:,.0f}",
                    *(f"{row[name]:.3f}" for name in methods),
                    formatted(row["total"], ".0%"),
                ]
                for group, row in evaluation.groups.iterrows()
            ),
        )


def _show_suggestions(table: pd.DataFrame, per: str, t: Locale) -> None:
    ranked = table[table["status"] == "ranked"]
    each = _SHOWN_ROWS // max(1, ranked["site"].nunique())
    say()
    if ranked.empty:
        say(assortment_text.nothing_to_suggest(len(table), t))
        return
    show_table(
        ["Site", "Item", "Cluster", "Similar sites (similarity): what they sell", f"Per {per}"],
        (
            [r["site"], r["item"], r["cluster"], _sellers(r), amount(r["forecast"])]
            for r in ranked.groupby("site").head(each).to_dict("records")
        ),
        left=4,
    )
    say("These are the best few. --out has every pair, and says where the evidence is too thin.")


def _sellers(row: Row) -> str:
    sellers = assortment_text.sellers(row)
    return "; ".join(f"{site} ({alike:.2f}): {sells:g}" for site, alike, sells in sellers) or "none"


def _show_assortment_evaluation(scores: pd.DataFrame, t: Locale) -> None:
    say()
    say(assortment_text.tested(scores, t))
    if len(scores):
        headers, rows = assortment_text.score_table(scores, t)
        show_table(headers, rows.values())
