"""Sources: their health, connecting one, and removing one."""

from functools import partial

from fastapi import APIRouter, Response

from meshcast.errors import MeshcastError
from meshcast.sources.declaration import Option, OptionValue
from meshcast.sources.registry import TYPES, type_named
from meshcast.sources.running.connections import connect, disconnect
from meshcast.sources.running.health import source_health
from meshcast.web.admin.learning import fetch_history
from meshcast.web.admin.page import Admin, CurrentAdmin
from meshcast.web.admin.sections.setup import start_learning
from meshcast.web.admin.typed_secrets import forget_unused_secrets, keep_secret

router = APIRouter()


@router.get("/settings/sources")
def sources_page(admin: CurrentAdmin) -> Response:
    """The list, or with `?type=` the form for a new one."""
    if type_name := admin.viewer.request.query_params.get("type"):
        return admin.show("source.html", declared=type_named(type_name))
    return admin.show("sources.html", sources=source_health(admin.workspace), types=TYPES.values())


@router.post("/settings/sources")
def change(admin: CurrentAdmin) -> Response:
    return admin.submit({"connect": _connect, "remove": _remove}, sources_page)


@router.get("/settings/fetching")
def fetching(admin: CurrentAdmin) -> Response:
    """Waits for a first till's history, and then goes on with the set-up."""
    job = admin.state.jobs.get("fetch")
    if job is not None and (not job.is_done or job.error):
        return admin.show_job("fetch", admin.locale("Fetching your sales", "売上を取得しています"))
    return admin.go("/setup/shop", *(job.result if job else ()))


def _connect(admin: Admin) -> Response:
    workspace = admin.workspace
    declared = type_named(admin.text("type"))
    name = admin.text("name") or declared.name
    with forget_unused_secrets(workspace):
        values = {option.name: _value(admin, option) for option in declared.options}
        values["base_url"] = admin.text("base_url")
        given = {key: value for key, value in values.items() if value not in (None, "", [])}
        notes = connect(workspace, declared.name, given, name)
    if declared.feed == "pos" and workspace.models.current is None:
        task = partial(fetch_history, name)
        admin.state.start("fetch", task, workspace, then=partial(start_learning, admin))
        return admin.go("/settings/fetching")
    return admin.go("/settings/sources", *notes)


def _value(admin: Admin, option: Option) -> OptionValue | float | None:
    text = admin.text(option.name)
    match option.form:
        case "secret":
            # Never the default variable: its value would go to whichever address was typed.
            if not text and (option.required or option.default):
                wording = "Enter {}.", "「{}」を入力してください。"
                raise MeshcastError(admin.locale(*wording, option.help))
            return keep_secret(admin.workspace, text) if text else None
        case "integer":
            return admin.number(option.name)
        case "switch":
            return True if text else None
        case "list":
            return [line.strip() for line in text.splitlines() if line.strip()]
        case _:
            return text


def _remove(admin: Admin) -> Response:
    with forget_unused_secrets(admin.workspace):
        disconnect(admin.workspace, admin.text("name"))
    notice = admin.locale(
        "Removed. What it fetched stays.", "削除しました。取得済みのデータは残ります。"
    )
    return admin.go("/settings/sources", notice)
