"""When alerts go out, beside what each sensitivity would have sent."""

from fastapi import APIRouter, Response

from meshcast.web.admin.learning import try_sensitivities
from meshcast.web.admin.page import Admin, CurrentAdmin
from meshcast.workspace.schema import POS
from meshcast.workspace.settings.editing import set_values, table_at

router = APIRouter()


@router.get("/settings/alerts")
def alerts_page(admin: CurrentAdmin) -> Response:
    job = admin.state.jobs.get("sensitivity")
    return admin.show(
        "alerts.html",
        alerts=admin.workspace.settings.alerts,
        has_sales=admin.workspace.history.extent(POS) is not None,
        job=job,
        trial=job.result if job and job.is_done else None,
    )


@router.post("/settings/alerts")
def change(admin: CurrentAdmin) -> Response:
    return admin.submit({"save": _save, "try": _try}, alerts_page)


def _save(admin: Admin) -> Response:
    values = {
        "sensitivity": admin.text("sensitivity"),
        "quiet_hours": admin.text("quiet_hours"),
        "daily_cap": admin.number("daily_cap"),
    }
    with admin.editing_settings() as document:
        set_values(table_at(document, "alerts"), values)
    return admin.saved()


def _try(admin: Admin) -> Response:
    admin.state.start("sensitivity", try_sensitivities, admin.workspace)
    return admin.go("/settings/alerts")
