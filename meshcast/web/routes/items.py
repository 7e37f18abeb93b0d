"""Next month by item, and what to stock."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, Literal, TypeVar
from weakref import WeakKeyDictionary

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
from meshcast.web import assortment_page, monthly_page
from meshcast.web.item_pages import site_names
from meshcast.web.viewer import Viewer, Viewing
from meshcast.workspace.schema import POS
from meshcast.workspace.store import Store

router = APIRouter(include_in_schema=False)
Result = TypeVar("Result")
_results: WeakKeyDictionary[Store, dict[str, tuple[Hashable, Any]]] = WeakKeyDictionary()
_computing = threading.RLock()


@router.get("/monthly")
def monthly(viewer: Viewing, site: str = "", item: str = "") -> HTMLResponse:
    store, chosen = viewer.store, viewer.site(site or None)
    weights = store.settings.items.monthly_weights

    def compute() -> tuple[Monthly, monthly_evaluation.Evaluation | None]:
        sales = _sales(store)
        result = forecast(sales, None, events, weights)
        return result, monthly_evaluation.evaluate(sales, events, weights)

    try:
        events = tuple(stored_events(store))
        result, evaluation = _kept(store, "monthly", compute, events)
    except MeshcastError as error:
        return _needs(viewer, viewer.voice("Next month by item", "商品別の月次予測"), error)
    evaluation = None if viewer.only_site else evaluation
    names = site_names(store)
    values = monthly_page.values(result, evaluation, names, viewer.voice, chosen, item or None)
    return viewer.page("monthly.html", **values)


@router.get("/assortment")
def assortment(
    viewer: Viewing,
    site: str = "",
    per: Literal["day", "week", "month"] = "day",
    recipe: Literal["scaled", "paper"] = "scaled",
) -> HTMLResponse:
    store, chosen = viewer.store, viewer.site(site or None)
    settings = store.settings.items

    def suggest() -> Assortment:
        return Assortment(_sales(store), settings, per, METHODS[recipe])

    def test() -> pd.DataFrame:
        return assortment_evaluation.evaluate(_sales(store), settings, per)

    try:
        result = _kept(store, f"{recipe} per {per}", suggest)
        scores = None if viewer.only_site else _kept(store, f"scores per {per}", test)
    except MeshcastError as error:
        return _needs(viewer, viewer.voice("What to stock", "品揃えの提案"), error)
    values = assortment_page.values(result, scores, site_names(store), viewer.voice, chosen)
    return viewer.page("assortment.html", **values)


def _sales(store: Store) -> ItemSales:
    return _kept(store, "sales", lambda: item_sales(store))


def _kept(store: Store, name: str, compute: Callable[[], Result], inputs: Hashable = ()) -> Result:
    """Computed again after an import, and once live sales reach another day."""
    extent = store.history.extent(POS)
    day = extent and (extent.last.tz_convert(store.clock.timezone).date(), extent.filled)
    version = store.history.revision, day, inputs
    results = _results.setdefault(store, {})
    if results.get(name, (None,))[0] != version:
        with _computing:
            if results.get(name, (None,))[0] != version:
                results[name] = version, compute()
    result: Result = results[name][1]
    return result


def _needs(viewer: Viewer, title: str, error: MeshcastError) -> HTMLResponse:
    if isinstance(error, StorageError):
        raise error
    message = str(error)
    if isinstance(error, TooLittleDataError):
        message = viewer.voice(*error.wordings)
    elif viewer.only_site:  # the message quotes the file, which may name another site
        message = viewer.voice(
            "The item calendar has a mistake. Ask whoever keeps it to run `meshcast monthly`.",
            "商品カレンダーに誤りがあります。管理者が `meshcast monthly` で確認できます。",
        )
    return viewer.page("items_needed.html", title=title, message=message)
