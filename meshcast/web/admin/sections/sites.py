"""Sites: names, positions, opening hours, staffing and prep items."""

from collections.abc import Mapping

import pandas as pd
from fastapi import APIRouter, HTTPException, Response

from meshcast.errors import MeshcastError
from meshcast.feeds.files.table import source_from_frame
from meshcast.feeds.importer import Importer
from meshcast.feeds.source import ReadOptions
from meshcast.web.admin.page import Admin, CurrentAdmin
from meshcast.workspace import opening
from meshcast.workspace.date_rules import WEEKDAYS
from meshcast.workspace.schema import SITES
from meshcast.workspace.settings.alerts import EVERY
from meshcast.workspace.settings.editing import append_entry, table_at

router = APIRouter()

_NUMBERS = ("lat", "lon", "seats", "sales_per_staff_hour", "minimum_crew")
_OPENING = ("opens", "closes", "closed_days")


@router.get("/settings/sites")
def sites_page(admin: CurrentAdmin) -> Response:
    """The list, or with `?site=` one site's forms."""
    sites = admin.viewer.cache.sites
    records = sites.astype(object).where(sites.notna(), None).to_dict("index")
    site = admin.viewer.request.query_params.get("site")
    if not site:
        return admin.show("sites.html", sites=records)
    if site not in records:
        raise HTTPException(404, admin.locale("There is no such site.", "その店舗はありません。"))
    prep = admin.workspace.settings.alerts.prep
    return admin.show(
        "site.html",
        site=site,
        values=records[site],
        closed_days=opening.weekdays(records[site]["closed_days"] or ""),
        weekdays=WEEKDAYS,
        prep=[entry for entry in prep if site in entry.sites or EVERY in entry.sites],
    )


@router.post("/settings/sites")
def change(admin: CurrentAdmin) -> Response:
    actions = {"add": _add, "save": _save, "add_prep": _add_prep, "remove_prep": _remove_prep}
    return admin.submit(actions, sites_page)


def store_sites(admin: Admin, prefixes: Mapping[str, str]) -> None:
    """Import the posted fields as rows of `sites`, all or none. Those that the form lacks are kept.

    `prefixes` has, by site, what the names of its fields start with.
    """
    has_opening = all(f"{prefix}opens" in admin.form for prefix in prefixes.values())
    rows = []
    for site, prefix in prefixes.items():
        row: dict[str, object] = {"site": site, "name": admin.text(f"{prefix}name") or None}
        row |= {name: admin.number(prefix + name) for name in _NUMBERS}
        if has_opening:
            row |= {name: ", ".join(admin.texts(prefix + name)) or None for name in _OPENING}
        rows.append(row)
    form = source_from_frame(pd.DataFrame(rows, dtype=object), admin.locale("The form", "入力"))
    importer = Importer(admin.workspace)
    batch = importer.check(SITES, [form], ReadOptions(decimal="point"))
    if has_opening:
        # A missing value would keep the stored one, while empty text replaces it.
        batch.rows[list(_OPENING)] = batch.rows[list(_OPENING)].fillna("")
    importer.store(batch)


def _add(admin: Admin) -> Response:
    site = admin.text("name")
    if site in admin.viewer.cache.sites.index:
        raise MeshcastError(
            admin.locale("There is a site {} already.", "店舗「{}」は登録済みです。", site)
        )
    store_sites(admin, {site: ""})
    return admin.go("/settings/sites", site=site)


def _save(admin: Admin) -> Response:
    store_sites(admin, {admin.text("site"): ""})
    return admin.saved(site=admin.text("site"))


def _add_prep(admin: Admin) -> Response:
    sales_per_unit = admin.number("sales_per_unit") or 0
    entry = {
        "item": admin.text("item"),
        "units_per_sales": 1 / sales_per_unit if sales_per_unit else 0,
        "batch_size": admin.number("batch_size"),
        "minutes": admin.number("minutes"),
        "sites": [admin.text("site")],
    }
    with admin.editing_settings() as document:
        append_entry(table_at(document, "alerts"), "prep", entry)
    return admin.saved(site=admin.text("site"))


def _remove_prep(admin: Admin) -> Response:
    """An entry that holds for other sites too stays in force for them."""
    site = admin.text("site")
    with admin.editing_settings() as document:
        entries = table_at(document, "alerts").get("prep", [])
        for number, entry in reversed(list(enumerate(entries))):
            sites = list(entry.get("sites", [EVERY]))
            if entry["item"] == admin.text("item") and (site in sites or EVERY in sites):
                covered = admin.viewer.cache.sites.index if EVERY in sites else sites
                if others := [other for other in covered if other != site]:
                    entry["sites"] = others
                else:
                    del entries[number]
    return admin.saved(site=site)
