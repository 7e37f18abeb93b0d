"""Next month by item, and what to stock."""

from collections.abc import Callable, Hashable
from typing import Literal, TypeVar

import pandas as pd
from fastapi import APIRouter
from fastapi.responses import HTMLResponse

from meshcast.errors import MeshcastError, StorageError
from meshcast.models.assortment import evaluation as assortment_evaluation
from meshcast.models.assortment.filtering import METHODS
from meshcast.models.assortment.suggestions import Assortment
from meshcast.models.item_sales import ItemSales, TooLittleDataError, item_sales
from meshcast.models.monthly import evaluation as monthly_evaluation
from meshcast.models.monthly.calendar_file import stored_events
from meshcast.models.monthly.forecast import Monthly, forecast
from meshcast.web.pages import assortment as assortment_page
from meshcast.web.pages import monthly as monthly_page
from meshcast.web.pages.item_tables import site_names
from meshcast.web.viewer import Viewer, Viewing
from meshcast.workspace.schema import POS

router = APIRouter(include_in_schema=False)
Result = TypeVar("Result")


@router.get("/monthly")
def monthly(viewer: Viewing, site: str = "", item: str = "") -> HTMLResponse:
    workspace, chosen = viewer.workspace, viewer.site(site or None)
    weights = workspace.settings.items.monthly_weights

    def compute() -> tuple[Monthly, monthly_evaluation.Evaluation | None]:
        sales = _sales(viewer)
        result = forecast(sales, None, events, weights)
        return result, monthly_evaluation.evaluate(sales, events, weights)

    try:
        events = tuple(stored_events(workspace))
        result, evaluation = _kept(viewer, "monthly", compute, events)
    except MeshcastError as error:
        return _needs(viewer, viewer.locale("Next month by item", "商品別の月次予測"), error)
    evaluation = None if viewer.only_site else evaluation
    names = site_names(workspace)
    values = monthly_page.values(result, evaluation, names, viewer.locale, chosen, item or None)
    return viewer.page("monthly.html", **values)


@router.get("/assortment")
def assortment(
    viewer: Viewing,
    site: str = "",
    per: Literal["day", "week", "month"] = "day",
    recipe: Literal["scaled", "paper"] = "scaled",
) -> HTMLResponse:
    workspace, chosen = viewer.workspace, viewer.site(site or None)
    settings = workspace.settings.items

    def suggest() -> Assortment:
        return Assortment(_sales(viewer), settings, per, METHODS[recipe])

    def test() -> pd.DataFrame:
        return assortment_evaluation.evaluate(_sales(viewer), settings, per)

    try:
        result = _kept(viewer, f"{recipe} per {per}", suggest)
        scores = None if viewer.only_site else _kept(viewer, f"scores per {per}", test)
    except MeshcastError as error:
        return _needs(viewer, viewer.locale("What to stock", "品揃えの提案"), error)
    values = assortment_page.values(result, scores, site_names(workspace), viewer.locale, chosen)
    return viewer.page("assortment.html", **values)


def _sales(viewer: Viewer) -> ItemSales:
    return _kept(viewer, "sales", lambda: item_sales(viewer.workspace))


def _kept(
    viewer: Viewer, name: str, compute: Callable[[], Result], inputs: Hashable = ()
) -> Result:
    """Computed again after an import, and once live sales reach another day."""
    workspace = viewer.workspace
    extent = workspace.history.extent(POS)
    day = extent and (extent.last.tz_convert(workspace.clock.timezone).date(), extent.filled)
    return viewer.cache.get(f"items: {name}", (workspace.history.revision, day, inputs), compute)


def _needs(viewer: Viewer, title: str, error: MeshcastError) -> HTMLResponse:
    if isinstance(error, StorageError):
        raise error
    message = str(error)
    if isinstance(error, TooLittleDataError):
        message = viewer.locale(*error.wordings)
    elif viewer.only_site:  # the message quotes the file, which may name another site
        message = viewer.locale(
            "The item calendar has a mistake. Ask whoever keeps it to run `meshcast monthly`.",
            "商品カレンダーに誤りがあります。管理者が `meshcast monthly` で確認できます。",
        )
    return viewer.page("message.html", title=title, message=message)
