"""The pages of the monthly forecast by item, and of the assortment suggestions."""

from collections.abc import Callable, Hashable
from typing import Literal, TypeVar

import pandas as pd
from fastapi import APIRouter
from fastapi.responses import HTMLResponse

from meshcast.errors import MeshcastError, StorageError
from meshcast.models.assortment import evaluation as assortment_evaluation
from meshcast.models.assortment.filtering import RECIPES
from meshcast.models.assortment.suggestions import Assortment
from meshcast.models.item_sales import ItemSales, TooLittleDataError, item_sales
from meshcast.models.monthly import evaluation as monthly_evaluation
from meshcast.models.monthly.calendar_file import stored_events
from meshcast.models.monthly.forecast import MonthlyForecast, forecast
from meshcast.web.pages.assortment import assortment_context
from meshcast.web.pages.common import site_names
from meshcast.web.pages.monthly import monthly_context
from meshcast.web.viewer import CurrentViewer, Viewer
from meshcast.workspace.schema import POS

router = APIRouter(include_in_schema=False)
Result = TypeVar("Result")


@router.get("/monthly")
def monthly(viewer: CurrentViewer, site: str = "", item: str = "") -> HTMLResponse:
    workspace = viewer.workspace
    chosen = viewer.permitted_site(site)
    weights = workspace.settings.items.monthly_weights

    def compute() -> tuple[MonthlyForecast, monthly_evaluation.MonthlyEvaluation | None]:
        sales = _sales(viewer)
        result = forecast(sales, None, events, weights)
        return result, monthly_evaluation.evaluate(sales, events, weights)

    try:
        events = tuple(stored_events(workspace))
        result, evaluation = _cached(viewer, "monthly", compute, events)
    except MeshcastError as error:
        return _error_page(viewer, viewer.locale("Next month by item", "商品別の月次予測"), error)
    if viewer.only_site:
        evaluation = None  # it is about the whole chain
    names = site_names(workspace)
    context = monthly_context(result, evaluation, names, viewer.locale, chosen, item or None)
    return viewer.page("monthly.html", **context)


@router.get("/assortment")
def assortment(
    viewer: CurrentViewer,
    site: str = "",
    per: Literal["day", "week", "month"] = "day",
    recipe: Literal["scaled", "paper"] = "scaled",
) -> HTMLResponse:
    workspace = viewer.workspace
    chosen = viewer.permitted_site(site)
    settings = workspace.settings.items

    def suggest() -> Assortment:
        return Assortment(_sales(viewer), settings, per, RECIPES[recipe])

    def evaluate() -> pd.DataFrame:
        return assortment_evaluation.evaluate(_sales(viewer), settings, per)

    try:
        result = _cached(viewer, f"{recipe} per {per}", suggest)
        scores = None if viewer.only_site else _cached(viewer, f"scores per {per}", evaluate)
    except MeshcastError as error:
        return _error_page(viewer, viewer.locale("What to stock", "品揃えの提案"), error)
    context = assortment_context(result, scores, site_names(workspace), viewer.locale, chosen)
    return viewer.page("assortment.html", **context)


def _sales(viewer: Viewer) -> ItemSales:
    return _cached(viewer, "sales", lambda: item_sales(viewer.workspace))


def _cached(
    viewer: Viewer, name: str, compute: Callable[[], Result], inputs: Hashable = ()
) -> Result:
    """Computed again after an import, when live sales reach a new day, or when `inputs` change."""
    workspace = viewer.workspace
    extent = workspace.history.extent(POS)
    day = extent and (extent.last.tz_convert(workspace.clock.timezone).date(), extent.filled)
    return viewer.cache.get(f"items: {name}", (workspace.history.revision, day, inputs), compute)


def _error_page(viewer: Viewer, title: str, error: MeshcastError) -> HTMLResponse:
    """Says what the data lacks. A storage error is raised again, and becomes a 503."""
    if isinstance(error, StorageError):
        raise error
    message = str(error)
    if isinstance(error, TooLittleDataError):
        message = viewer.locale(*error.translations)
    elif viewer.only_site:  # the message quotes the file, which may name another site
        message = viewer.locale(
            "The item calendar has a mistake. Ask whoever keeps it to run `meshcast monthly`.",
            "商品カレンダーに誤りがあります。管理者が `meshcast monthly` で確認できます。",
        )
    return viewer.page("message.html", title=title, message=message)
