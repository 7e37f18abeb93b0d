"""The first settings page: language, holidays and currency, and training on request."""

from fastapi import APIRouter, Response

from meshcast.web.admin import choices
from meshcast.web.admin.page import Admin, CurrentAdmin
from meshcast.web.admin.sections.setup import start_learning
from meshcast.workspace.schema import POS
from meshcast.workspace.settings.editing import set_values

router = APIRouter()


@router.get("/settings")
def general_page(admin: CurrentAdmin) -> Response:
    workspace = admin.workspace
    country, _, region = workspace.settings.country.partition("-")
    return admin.show(
        "general.html",
        settings=workspace.settings,
        country=country,
        region=region,
        countries=choices.countries(admin.locale.language),
        regions=choices.regions(),
        sales=workspace.history.extent(POS),
    )


@router.post("/settings")
def change(admin: CurrentAdmin) -> Response:
    return admin.submit({"save": _save, "learn": _learn}, general_page)


def _save(admin: Admin) -> Response:
    values = {
        "language": admin.text("language"),
        "country": "-".join(filter(None, (admin.text("country"), admin.text("region")))),
        "currency": admin.text("currency").upper() or None,
        "day_start_hour": admin.number("day_start_hour") or 0,
        "days_off": admin.text("days_off").replace(",", " ").split() or None,
    }
    with admin.editing_settings() as document:
        set_values(document, values)
    return admin.saved()


def _learn(admin: Admin) -> Response:
    start_learning(admin)
    return admin.go("/setup/finish")
